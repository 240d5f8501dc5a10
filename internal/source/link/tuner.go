package link

import "time"

const (
	// minWindow is restic's number of connections. Only a server's cap takes the window below it.
	minWindow = 5
	// A trial of half the window stands if it keeps this share of the rate, one of double if it gains this much.
	keptShare  = 0.92
	worthwhile = 1.15
	// calmEpochs lie between trials, so that a settled link spends little time at a worse size.
	calmEpochs = 8
	// Requests slower than crawl, in bytes a second, suggest a full link: that is tried at once.
	crawl = 512 << 10
)

// epoch is what was seen over some ticks.
type epoch struct {
	length time.Duration
	bytes  int64
	// Sums over the ticks: of requests awaiting a reply, awaiting its bytes, and allowed.
	opening, reading, places int
	overfull                 bool // the window had not yet shrunk to its limit
	starved                  bool // at some tick no request was held back by the window
}

func (e epoch) rate() float64 { return float64(e.bytes) / e.length.Seconds() }

// tuner sizes the window. It starts wide, since a short restore has no time to find out,
// and then climbs: it tries half or double the size, and keeps what the rate justifies.
type tuner struct {
	limit, ceiling int
	started        bool
	calm           int     // epochs until the next trial
	growing        bool    // the direction of the current or next trial
	before         int     // the limit to return to; 0 outside a trial
	baseline       float64 // the rate that the trial is held against
	settling       bool    // the epoch after a change mixes both sizes
	tried          bool    // there has been a trial
}

func newTuner(ceiling int) tuner {
	return tuner{limit: min(16, ceiling), ceiling: ceiling, calm: calmEpochs}
}

// start opens the window at the first reply: the further the server, the more requests it takes to cover the wait.
func (t *tuner) start(latency time.Duration) int {
	if !t.started {
		t.started = true
		t.limit = min(max(t.limit, int(2*latency.Milliseconds())), 64, t.ceiling)
	}
	return t.limit
}

// judge returns the limit for the next epoch.
func (t *tuner) judge(e epoch) int {
	// If the reader's user is the bottleneck, the rate says nothing about the link.
	linkBound := 4*(e.opening+e.reading) >= 3*e.places
	switch {
	case e.overfull || e.bytes == 0:
	case t.settling:
		t.settling = false
	case t.before != 0 && t.growing:
		t.conclude(e.rate() >= worthwhile*t.baseline, e.rate())
	case t.before != 0:
		t.conclude(e.rate() >= keptShare*t.baseline, max(t.baseline, e.rate()))
	case linkBound:
		t.consider(e)
	}
	return t.limit
}

func (t *tuner) consider(e epoch) {
	latencyBound := e.opening > e.reading
	crawling := e.rate() < crawl*float64(t.limit)
	// The first trial does not wait if its direction is plain.
	if !t.tried && !t.growing && (latencyBound || crawling) {
		t.calm, t.growing = 0, latencyBound
	}
	if t.calm > 0 {
		t.calm--
		return
	}
	t.tried, t.growing = true, t.growing && !e.starved
	t.try(e.rate())
}

func (t *tuner) try(baseline float64) {
	next := max(t.limit/2, min(minWindow, t.limit))
	if t.growing {
		next = min(2*t.limit, t.ceiling)
	}
	if next == t.limit {
		t.rest()
		return
	}
	t.before, t.limit, t.baseline, t.settling = t.limit, next, baseline, true
}

func (t *tuner) conclude(better bool, baseline float64) {
	if better {
		t.try(baseline)
		return
	}
	t.limit = t.before
	t.rest()
}

func (t *tuner) rest() { t.before, t.growing, t.calm = 0, !t.growing, calmEpochs }
