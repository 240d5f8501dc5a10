package page

import (
	"fmt"

	"github.com/restic-rush/restic-rush/internal/command/bench"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
)

const (
	barRoom   = 215.0
	barHeight = 44
)

type barChart struct {
	Title  string
	Height int
	Bars   []bar
}

type bar struct {
	Name, Style, Label string
	Y                  int
	Median, Min, Max   float64
}

func comparison(results []bench.Result) []barChart {
	return []barChart{
		bars("Wall time", "%.2f s", results, func(s trial.Summary) (trial.Spread, float64) { return s.Wall, 1 }),
		bars("CPU time", "%.2f s", results, func(s trial.Summary) (trial.Spread, float64) { return s.CPU, 1 }),
		bars("Peak memory", "%.0f MiB", results, func(s trial.Summary) (trial.Spread, float64) { return s.Memory, 1 << 20 }),
	}
}

func bars(title, verb string, results []bench.Result, quantity func(trial.Summary) (spread trial.Spread, unit float64)) barChart {
	x := axis{most: 1e-9, to: barRoom}
	for _, result := range results {
		spread, _ := quantity(result.Summary)
		x.most = max(x.most, spread.Max)
	}
	c := barChart{Title: title, Height: barHeight * len(results)}
	for i, result := range results {
		s, unit := quantity(result.Summary)
		c.Bars = append(c.Bars, bar{result.Name, colour(i), fmt.Sprintf(verb, s.Median/unit), barHeight * i, x.at(s.Median), x.at(s.Min), x.at(s.Max)})
	}
	return c
}

func throughput(results []bench.Result) *chart {
	var longest, fastest float64
	for _, result := range results {
		longest = max(longest, result.Typical().Wall)
	}
	lines := make([][]point, len(results))
	for i, result := range results {
		lines[i] = rates(result.Typical().Progress, longest/60)
		for _, p := range lines[i] {
			fastest = max(fastest, p.y)
		}
	}
	x, y := horizontal(longest), vertical(fastest)
	c := &chart{Title: "Throughput over time", XLabel: "seconds since the start", YLabel: "MiB restored a second", X: x.ticks(), Y: y.ticks()}
	for i, points := range lines {
		if len(points) > 0 {
			c.Series = append(c.Series, series{results[i].Name, "line tinted " + colour(i), polyline(x, y, points)})
		}
	}
	return c
}

// rates draws steps that are at least window seconds wide, so that the area under them is the bytes restored.
func rates(samples []bench.Sample, window float64) []point {
	if len(samples) == 0 {
		return nil
	}
	var from bench.Sample
	points, end := []point{{0, 0}}, samples[len(samples)-1].Seconds
	for i, to := range samples {
		wide := to.Seconds-from.Seconds >= window && end-to.Seconds >= window/2
		// The time before the first byte is a step of its own.
		idle := to.Bytes == 0
		if (wide || idle || i == len(samples)-1) && to.Seconds > from.Seconds {
			rate := float64(to.Bytes-from.Bytes) / (1 << 20) / (to.Seconds - from.Seconds)
			points, from = append(points, point{from.Seconds, rate}, point{to.Seconds, rate}), to
		}
	}
	return append(points, point{end, 0})
}
