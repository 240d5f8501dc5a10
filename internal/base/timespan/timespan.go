// Package timespan reads and writes lengths of time that may run to days.
package timespan

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strings"
	"time"
)

const day = 24 * time.Hour

var (
	longUnits = map[string]time.Duration{"d": day, "w": 7 * day}
	longPart  = regexp.MustCompile(`^([0-9.]+)([dw])`)
	errSyntax = errors.New("not a duration")
)

// Parse takes what time.ParseDuration does, after any weeks and days: "1w", "2d12h". A day is 24 hours.
func Parse(text string) (time.Duration, error) {
	if !longPart.MatchString(text) {
		return time.ParseDuration(text)
	}
	var total time.Duration
	for text != "" {
		part, scale := text, time.Duration(1)
		if long := longPart.FindStringSubmatch(text); long != nil {
			part, scale, text = long[1]+"h", longUnits[long[2]]/time.Hour, text[len(long[0]):]
		} else {
			text = ""
		}
		length, err := time.ParseDuration(part)
		if err != nil || strings.ContainsAny(part, "+-") || length > (math.MaxInt64-total)/scale {
			return 0, errSyntax
		}
		total += length * scale
	}
	return total, nil
}

// Format writes a day or more to the minute, as in "8d2h", and less to the second, or finer below a minute.
func Format(length time.Duration) string {
	switch {
	case length < 0:
		return "-" + Format(length.Abs())
	case length < time.Second:
		return length.String()
	case length < time.Minute:
		return length.Round(time.Millisecond).String()
	case length < day:
		length = length.Truncate(time.Second)
	default:
		length = length.Truncate(time.Minute)
	}
	text := ""
	for i, unit := range []time.Duration{day, time.Hour, time.Minute, time.Second} {
		if length >= unit {
			text, length = fmt.Sprintf("%s%d%c", text, int64(length/unit), "dhms"[i]), length%unit
		}
	}
	return text
}
