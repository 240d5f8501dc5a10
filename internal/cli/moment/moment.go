// Package moment reads a point in time as people write it.
package moment

import (
	"errors"
	"regexp"
	"strings"
	"time"
)

var spelling = regexp.MustCompile(`^(\d{4}-\d\d-\d\d)(?:[T ] *(\d\d?:\d\d)(:\d\d)?([.,]\d+)?)?(?: *(Z|UTC|[+-]\d\d(?::?\d\d)?))?$`)

var errSpelling = errors.New(`give a date (2026-04-03, for the end of that day), a date and time ("2026-04-03 18:30" or "2026-04-03 18:30:15"), ` +
	`or RFC 3339 (2026-04-03T18:30:15+02:00); without a zone it is local time`)

// Last returns the last instant that text stands for: the end of a day, or else of a second, so that
// a time as `restic snapshots` prints it includes that snapshot.
func Last(text string, local *time.Location) (time.Time, error) {
	parts := spelling.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(text)))
	if parts == nil {
		return time.Time{}, errSpelling
	}
	date, clock, seconds, fraction, zone := parts[1], parts[2], parts[3], parts[4], parts[5]
	switch {
	case clock == "":
		clock, seconds = "23:59", ":59"
	case seconds == "" && fraction != "":
		return time.Time{}, errSpelling
	case seconds == "":
		seconds = ":00"
	}
	if fraction == "" {
		fraction = ".999999999"
	}
	layout := "2006-01-02 15:04:05"
	if zone = strings.NewReplacer("UTC", "Z", ":", "").Replace(zone); len(zone) == len("+02") {
		layout += "Z07"
	} else if zone != "" {
		layout += "Z0700"
	}
	t, err := time.ParseInLocation(layout, date+" "+clock+seconds+fraction+zone, local)
	if err != nil {
		return time.Time{}, errors.Join(errors.New("there is no such date or time"), errSpelling)
	}
	// When clocks go back, an hour comes twice.
	if later := t.Add(time.Hour); zone == "" && later.Format(time.DateTime) == t.Format(time.DateTime) {
		return later, nil
	}
	return t, nil
}
