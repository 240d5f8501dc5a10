package drill

import (
	"errors"
	"math"
	"strconv"
	"strings"
)

// Share is a part of the data, in millionths.
type Share uint64

const whole Share = 1e6

// ParseShare reads a percentage such as "10%" or "2.5%".
func ParseShare(text string) (Share, error) {
	if share, ok := parsePercent(text); ok && share >= whole/10_000 {
		return share, nil
	}
	return 0, errors.New("give a share from 0.01% to 100%, such as 10%")
}

// ParseShrink reads a percentage that may be 0%.
func ParseShrink(text string) (*Share, error) {
	if share, ok := parsePercent(text); ok {
		return &share, nil
	}
	return nil, errors.New("give a share from 0% to 100%, such as 20%")
}

func parsePercent(text string) (share Share, ok bool) {
	number, isPercent := strings.CutSuffix(text, "%")
	percent, err := strconv.ParseFloat(number, 64)
	if inRange := percent >= 0 && percent <= 100; err != nil || !isPercent || !inRange {
		return 0, false
	}
	return Share(math.Round(percent * float64(whole) / 100)), true
}

func (s Share) String() string {
	return strconv.FormatFloat(float64(s)*100/float64(whole), 'f', -1, 64) + "%"
}

func (s Share) of(bytes int64) int64 {
	return int64(math.Ceil(float64(bytes) * (float64(s) / float64(whole))))
}
