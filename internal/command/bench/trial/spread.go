package trial

import (
	"fmt"
	"slices"
)

// Spread sums up the repeated measurements of one quantity.
type Spread struct {
	Median float64 `json:"median"`
	Min    float64 `json:"min"`
	Max    float64 `json:"max"`
}

// SpreadOf sums up one quantity of some runs, of which there is at least one.
func SpreadOf[Run any](runs []Run, quantity func(Run) float64) Spread {
	values := make([]float64, len(runs))
	for i, run := range runs {
		values[i] = quantity(run)
	}
	slices.Sort(values)
	n := len(values)
	return Spread{Median: (values[(n-1)/2] + values[n/2]) / 2, Min: values[0], Max: values[n-1]}
}

// Summary has the spread of each quantity of a Usage.
type Summary struct {
	Wall   Spread `json:"wall"`
	CPU    Spread `json:"cpu"`
	Memory Spread `json:"peak_memory"`
}

// Summarise gives seconds and bytes.
func Summarise(runs []Usage) Summary {
	return summarise(runs, func(quantity func(Usage) float64, run Usage) float64 { return quantity(run) })
}

// Ratios divides each of their runs by ours of the same round, which cancels slow drift of the machine.
func Ratios(theirs, ours []Usage) Summary {
	pairs := make([][2]Usage, len(ours))
	for i := range pairs {
		pairs[i] = [2]Usage{theirs[i], ours[i]}
	}
	return summarise(pairs, func(quantity func(Usage) float64, pair [2]Usage) float64 {
		if quantity(pair[1]) == 0 {
			return 0
		}
		return quantity(pair[0]) / quantity(pair[1])
	})
}

func summarise[Run any](runs []Run, value func(quantity func(Usage) float64, run Run) float64) Summary {
	spread := func(quantity func(Usage) float64) Spread {
		return SpreadOf(runs, func(run Run) float64 { return value(quantity, run) })
	}
	return Summary{
		Wall:   spread(func(u Usage) float64 { return u.Wall }),
		CPU:    spread(func(u Usage) float64 { return u.CPU }),
		Memory: spread(func(u Usage) float64 { return float64(u.PeakMemory) }),
	}
}

// Format writes the median in some unit, and the range unless it is too narrow to show.
func (s Spread) Format(verb string, unit float64) string {
	median, low, high := fmt.Sprintf(verb, s.Median/unit), fmt.Sprintf(verb, s.Min/unit), fmt.Sprintf(verb, s.Max/unit)
	if low == high {
		return median
	}
	return fmt.Sprintf("%s (%s-%s)", median, low, high)
}
