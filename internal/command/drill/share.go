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
	number, isPercent := strings.CutSuffix(text, "%")
	percent, err := strconv.ParseFloat(number, 64)
	if inRange := percent >= 0.01 && percent <= 100; err != nil || !isPercent || !inRange {
		return 0, errors.New("give a share from 0.01% to 100%, such as 10%")
	}
	return Share(math.Round(percent * float64(whole) / 100)), nil
}

func (s Share) of(bytes int64) int64 {
	return int64(math.Ceil(float64(bytes) * (float64(s) / float64(whole))))
}
