package page

import (
	"fmt"
	"math"
	"strconv"
	"strings"
)

// The plot's frame within a chart's view box, which page.html repeats.
const (
	left, right = 64.0, 860.0
	top, bottom = 28.0, 268.0
)

// chart is ready to draw: all of its numbers are in the view box.
type chart struct {
	Title          string
	XLabel, YLabel string
	X, Y           []tick
	Series         []series
	Cells          []cell
}

type tick struct {
	At    float64
	Label string
}

type series struct {
	Name   string
	Style  string // classes of page.html
	Points string
}

type cell struct{ X, Y, Width, Height, Opacity float64 }

type point struct{ x, y float64 }

// axis maps values from 0 to most onto a stretch of the view box.
type axis struct{ most, from, to float64 }

func (a axis) at(value float64) float64 { return round(a.from + (a.to-a.from)*value/a.most) }

func round(x float64) float64 { return math.Round(x*100) / 100 }

func horizontal(most float64) axis { return axis{most, left, right} }

// vertical reaches up to a round number.
func vertical(most float64) axis {
	most = math.Max(most, 1)
	return axis{math.Ceil(most/step(most)) * step(most), bottom, top}
}

// step is 1, 2 or 5 times a power of ten, for three to eight ticks.
func step(most float64) float64 {
	power := math.Pow(10, math.Floor(math.Log10(most/8)))
	for _, factor := range []float64{1, 2, 5} {
		if most/(factor*power) <= 8 {
			return factor * power
		}
	}
	return 10 * power
}

func (a axis) ticks() (ticks []tick) {
	for i := 0.0; i*step(a.most) <= a.most*1.0001; i++ {
		value := i * step(a.most)
		ticks = append(ticks, tick{a.at(value), strconv.FormatFloat(value, 'f', -1, 32)})
	}
	return ticks
}

func polyline(x, y axis, points []point) string {
	var text strings.Builder
	for _, p := range points {
		fmt.Fprintf(&text, "%g,%g ", x.at(p.x), y.at(p.y))
	}
	return text.String()
}

// unit is the largest in which size is at least 4.
func unit(size int64) (name string, bytes float64) {
	name, bytes = "bytes", 1
	for _, larger := range []string{"KiB", "MiB", "GiB", "TiB"} {
		if float64(size) >= 4*1024*bytes {
			name, bytes = larger, 1024*bytes
		}
	}
	return name, bytes
}

func colour(i int) string { return fmt.Sprint("c", i%8) }
