package page

import (
	"fmt"
	"math"
	"slices"

	"github.com/restic-rush/restic-rush/benchmarks/simulator"
	"github.com/restic-rush/restic-rush/internal/command/bench"
	"github.com/restic-rush/restic-rush/planner"
)

// outputAxis runs over the output, in units of that many bytes.
func outputAxis(a *bench.Access) (x axis, label string, bytes float64) {
	name, bytes := unit(a.Policies.OutputBytes)
	return horizontal(math.Max(float64(a.Policies.OutputBytes), 1) / bytes), "place in the output, " + name, bytes
}

func packMap(a *bench.Access, packs int) *chart {
	x, label, _ := outputAxis(a)
	y := axis{float64(packs), bottom, top}
	c := &chart{Title: "Pack-access map", XLabel: label, YLabel: "packs, in order of first use", X: x.ticks(), Y: wholeTicks(y)}
	columns := len(a.Map[0])
	width, height := (right-left)/float64(columns), (bottom-top)/float64(len(a.Map))
	full := float64(a.Policies.OutputBytes)/float64(columns) + 1
	for r, row := range a.Map {
		for column, bytes := range row {
			if bytes > 0 {
				opacity := 0.15 + 0.85*math.Sqrt(float64(bytes)/full)
				c.Cells = append(c.Cells, cell{round(left + width*float64(column)), round(bottom - height*float64(r+1)), round(width), round(height), round(opacity)})
			}
		}
	}
	return c
}

// wholeTicks are for an axis that counts.
func wholeTicks(a axis) []tick {
	return slices.DeleteFunc(a.ticks(), func(t tick) bool { return slices.Contains([]byte(t.Label), '.') })
}

func policies(report *simulator.Report) *chart {
	lines := map[string][]point{}
	var budgets []int64
	const bound = "lower bound"
	for _, result := range report.Results {
		if !slices.Contains(budgets, result.Memory) {
			budgets = append(budgets, result.Memory)
			lines[bound] = append(lines[bound], point{float64(len(budgets) - 1), float64(result.LeastReads)})
		}
		lines[result.Policy] = append(lines[result.Policy], point{float64(len(budgets) - 1), float64(result.Reads)})
	}
	// Policies differ by orders of magnitude, so the scale is logarithmic, from just under the bound.
	base, most := math.Floor(math.Log2(float64(report.LowerBound.Reads)*0.99)), 1.0
	for _, points := range lines {
		for i := range points {
			points[i].y = math.Log2(points[i].y) - base
			most = max(most, math.Ceil(points[i].y))
		}
	}
	x, y := axis{float64(len(budgets) - 1), left + 30, right - 30}, axis{most, bottom, top}
	c := &chart{Title: "Each policy's reads against memory", XLabel: "memory, MiB", YLabel: "packs read (logarithmic)"}
	for i, budget := range budgets {
		c.X = append(c.X, tick{x.at(float64(i)), fmt.Sprint(budget >> 20)})
	}
	for power := max(-base, 0); power <= most; power += math.Ceil(most / 10) {
		c.Y = append(c.Y, tick{y.at(power), fmt.Sprintf("%.0f", math.Exp2(base+power))})
	}
	for i, name := range planner.Policies() {
		c.Series = append(c.Series, series{name, "line " + colour(i), polyline(x, y, lines[name])})
	}
	c.Series[0].Style += " strong"
	c.Series = append(c.Series, series{bound, "line guide", polyline(x, y, lines[bound])})
	return c
}

func split(a *bench.Access) *chart {
	x, label, perX := outputAxis(a)
	name, perY := unit(a.SplitMemory)
	budget := float64(a.SplitMemory) / perY
	y := vertical(budget)
	var assembly, total []point
	for _, s := range a.Split {
		at := float64(s.Output) / perX
		assembly = append(assembly, point{at, float64(s.Assembly) / perY})
		total = append(total, point{at, float64(s.Assembly+s.Cache) / perY})
	}
	// An area is a line that comes back along the one below it.
	area := func(upper, lower []point) string {
		back := slices.Clone(lower)
		slices.Reverse(back)
		return polyline(x, y, slices.Concat(upper, back))
	}
	ground := []point{{0, 0}, {assembly[len(assembly)-1].x, 0}}
	return &chart{
		Title: "How the adaptive split moved", XLabel: label, YLabel: "memory held, " + name, X: x.ticks(), Y: y.ticks(),
		Series: []series{
			{"assembly: needed soon", "area c0", area(assembly, ground)},
			{"cache: needed later", "area c1", area(total, assembly)},
			{"budget", "line guide", polyline(x, y, []point{{0, budget}, {x.most, budget}})},
		},
	}
}
