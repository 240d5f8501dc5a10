package ui

import (
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/progress"
)

const (
	defaultInterval = 100 * time.Millisecond
	maxFPS          = 60
	minFPS          = 1e-6
)

// status is what a Display needs to tell how far the work is.
type status struct {
	// terminal is where the status is redrawn in place. Without one, each is a new line.
	terminal   *os.File
	phase      progress.Phase
	started    time.Time
	speed      speedometer
	lastLine   string
	pauses     int
	summarised bool
}

// Phase starts a phase.
func (d *Display) Phase(phase progress.Phase, total uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.status.phase == progress.Open {
		d.status.started = time.Now() // typing the password does not count
	}
	d.status.phase, d.status.speed = phase, speedometer{}
	d.counters.PhaseDone.Store(0)
	d.counters.PhaseTotal.Store(total)
	d.status.speed.observe(time.Now(), d.gauge(d.totals()).done)
}

func (d *Display) startStatus() {
	d.status = status{phase: progress.Open, started: time.Now()}
	if file, ok := terminalFile(d.messages); ok && canRedraw() && !d.options.JSON && d.options.Verbosity > Quiet && !d.readerHasTerminal() {
		d.status.terminal = file
	}
	var tick <-chan time.Time
	if interval := d.interval(); interval > 0 {
		tick = time.Tick(interval)
	}
	stop := make(chan struct{})
	var running sync.WaitGroup
	running.Go(func() {
		for {
			select {
			case <-tick:
				d.tick()
			case <-d.options.StatusRequests:
				d.answerSignal()
			case <-stop:
				return
			}
		}
	})
	d.stop = func() {
		close(stop)
		running.Wait()
	}
}

// readerHasTerminal tells whether our messages go to a terminal that the program which reads our data may be using.
func (d *Display) readerHasTerminal() bool {
	_, isTerminal := terminalFile(d.messages)
	return isTerminal && isPipe(d.options.Stdout)
}

// interval is the time between statuses, or 0 for none.
func (d *Display) interval() time.Duration {
	o := &d.options
	if o.StdoutIsData && o.Verbosity == Quiet || d.readerHasTerminal() {
		return 0
	}
	if fps, err := strconv.ParseFloat(os.Getenv("RESTIC_PROGRESS_FPS"), 64); err == nil && fps > 0 {
		return time.Duration(float64(time.Second) / min(max(fps, minFPS), maxFPS))
	}
	if d.status.terminal != nil || (o.JSON && !o.StdoutIsData && o.Verbosity > Quiet) {
		return defaultInterval
	}
	return 0
}

func (d *Display) tick() {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch s := &d.status; {
	case s.terminal != nil:
		d.redraw()
	case d.hasTotals():
		// As in restic, an unchanged line is repeated only in JSON.
		if line := d.statusLine(); d.options.JSON || line != s.lastLine {
			s.lastLine = line
			d.screen.print(d.messages, line)
		}
	}
}

func (d *Display) answerSignal() {
	d.mu.Lock()
	defer d.mu.Unlock()
	switch s := &d.status; {
	case s.terminal != nil && inForeground(s.terminal):
		d.redraw()
	case d.hasTotals(), d.options.JSON && !s.summarised:
		d.screen.print(d.messages, d.statusLine())
	case !d.options.JSON:
		d.screen.print(d.messages, d.liveLine(defaultWidth))
	}
}

// hasTotals tells whether restic's status line has anything to say in this phase.
func (d *Display) hasTotals() bool {
	s := &d.status
	return s.phase != progress.Open && s.phase != progress.Index && s.phase != progress.Headers && s.phase != progress.Lost && !s.summarised
}

func (d *Display) statusLine() string {
	t := d.totals()
	switch {
	case d.options.JSON:
	case d.options.StdoutIsData && t.FilesTotal == 0: // restic's line would count no files
		return d.liveLine(defaultWidth)
	default:
		return t.statusLine()
	}
	message := statusMessage{Type: "status", totals: t}
	if t.BytesTotal > 0 {
		message.PercentDone = fraction(t.BytesDone, t.BytesTotal)
	}
	return encode(message)
}

func (d *Display) redraw() {
	s := &d.status
	if s.pauses == 0 && inForeground(s.terminal) && (!s.summarised || s.phase == progress.Verify) {
		d.screen.setStatus(s.terminal, d.liveLine(terminalWidth(s.terminal)))
	}
}

func (d *Display) liveLine(width int) string {
	g := d.gauge(d.totals())
	g.rate = d.status.speed.observe(time.Now(), g.done)
	return g.line(width)
}
