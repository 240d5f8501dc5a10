package ui

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/base/progress"
)

const (
	minBar, maxBar = 8, 30
	rateWindow     = 10 * time.Second
	// minRateSpan keeps the first wild estimates off the screen.
	minRateSpan = 300 * time.Millisecond
	maxTimeLeft = 1000 * time.Hour
)

// A gauge is the live status of one phase.
type gauge struct {
	seconds     uint64
	label       string
	done, total uint64
	// unit names what is counted, in the singular. It is empty for bytes.
	unit  string
	files string
	// rate is in units a second, and 0 if unknown.
	rate float64
}

var phaseGauges = map[progress.Phase]gauge{
	progress.Open:    {label: "opening the repository"},
	progress.Index:   {label: "loading the index", unit: "file"},
	progress.Headers: {label: "reading pack headers", unit: "pack"},
	progress.Lost:    {label: "searching for lost trees", unit: "tree"},
	progress.Walk:    {label: "reading the snapshot", unit: "entry"},
	progress.Prepare: {label: "preparing", unit: "directory"},
	progress.Search:  {label: "searching local files"},
	progress.Finish:  {label: "finishing", unit: "directory"},
	progress.Verify:  {label: "verifying"},
}

func (d *Display) gauge(t totals) gauge {
	if d.status.phase == progress.Transfer {
		// Files move from the total to the skipped as they are found unchanged.
		// Counting them on both sides keeps the bar from standing still.
		g := gauge{seconds: t.Seconds, done: t.BytesDone + t.BytesSkipped, total: t.BytesTotal + t.BytesSkipped}
		if files := t.FilesTotal + t.FilesSkipped; files > 0 { // Some commands deal in chunks alone.
			g.files = fmt.Sprintf("%d/%s", t.FilesDone+t.FilesSkipped, plural.Of(files, "file"))
		}
		return g
	}
	g, known := phaseGauges[d.status.phase]
	if !known {
		g = gauge{label: string(d.status.phase), unit: "item"}
	}
	g.seconds, g.done, g.total = t.Seconds, d.counters.PhaseDone.Load(), d.counters.PhaseTotal.Load()
	return g
}

// line is ASCII, and leaves the last column free so that no terminal wraps it.
func (g gauge) line(width int) string {
	room := max(width-1, 0)
	head := strings.TrimSpace(fmt.Sprintf("[%s] %s", clock(g.seconds), g.label))
	percent, timeLeft := "", g.timeLeft()
	if g.total > 0 {
		percent = fmt.Sprintf("%3d%%", int(100*fraction(g.done, g.total)))
	}
	var tail string
	for _, parts := range [][]string{
		{percent, g.files, g.amount(), g.speed(), timeLeft},
		{percent, g.amount(), g.speed(), timeLeft},
		{percent, g.amount(), timeLeft},
		{percent, timeLeft},
	} {
		if tail = joinParts(parts); len(head)+len(tail) <= room {
			break
		}
	}
	// Whole steps keep the bar from jittering as the numbers change in length.
	if cells := min((room-len(head)-len(tail)-len(" []"))/4*4, maxBar); g.total > 0 && cells >= minBar {
		filled := int(float64(cells) * fraction(g.done, g.total))
		head += " [" + strings.Repeat("#", filled) + strings.Repeat("-", cells-filled) + "]"
	}
	return (head + tail)[:min(len(head)+len(tail), room)]
}

func joinParts(parts []string) string {
	text := ""
	for _, part := range parts {
		if part != "" {
			text += "  " + part
		}
	}
	return strings.TrimPrefix(text, " ")
}

func (g gauge) amount() string {
	switch {
	case g.done == 0 && g.total == 0:
		return ""
	case g.unit == "" && g.total == 0:
		return briefSize(g.done)
	case g.unit == "":
		return briefSize(g.done) + "/" + briefSize(g.total)
	case g.total == 0:
		return plural.Of(g.done, g.unit)
	}
	return fmt.Sprintf("%d/%s", g.done, plural.Of(g.total, g.unit))
}

func (g gauge) speed() string {
	switch {
	case g.rate < 1:
		return ""
	case g.unit == "":
		return briefSize(uint64(g.rate)) + "/s"
	}
	return fmt.Sprintf("%.0f/s", g.rate)
}

func (g gauge) timeLeft() string {
	if g.rate <= 0 || g.done >= g.total {
		return ""
	}
	return "ETA " + clock(uint64(min(math.Ceil(float64(g.total-g.done)/g.rate), maxTimeLeft.Seconds())))
}

// briefSize keeps about three digits: "1.5G", "734M".
func briefSize(size uint64) string {
	number, unit, _ := strings.Cut(bytesize.Format(size), " ")
	whole, decimals, found := strings.Cut(number, ".")
	if found && len(whole) < 3 {
		whole += "." + decimals[:1]
	}
	return whole + unit[:1]
}

type sample struct {
	at   time.Time
	done uint64
}

// A speedometer gives the rate over the last few seconds.
type speedometer struct{ samples []sample }

func (s *speedometer) observe(now time.Time, done uint64) (perSecond float64) {
	s.samples = append(s.samples, sample{now, done})
	for len(s.samples) > 2 && now.Sub(s.samples[1].at) >= rateWindow {
		s.samples = s.samples[1:]
	}
	first := s.samples[0]
	if span := now.Sub(first.at); span >= minRateSpan && done > first.done {
		return float64(done-first.done) / span.Seconds()
	}
	return 0
}
