package bypass

import (
	"sync"
	"time"
)

// way is how bytes get to a file.
type way int

const (
	cached way = iota
	direct
)

func (w way) other() way { return direct - w }

const (
	// A way is judged after this much time spent writing.
	round = 20 * time.Millisecond
	// A round of the faster way has this weight beside its earlier ones, so that a hiccup does not cost it the lead.
	roundWeight = 0.2
	// The disk is not even tried while the page cache takes more bytes a nanosecond.
	goodRate = 1.5
	// The slower way is tried again once the faster has been used so many times as long as its round took.
	// That doubles with each try that it loses.
	firstRetry, lastRetry = 4, 32
)

// pace finds the faster way by timing both. It is safe for concurrent use.
type pace struct {
	mu    sync.Mutex
	way   way // of this round
	bytes int
	took  time.Duration

	faster     way
	rates      [2]float64 // by way: bytes a nanosecond
	retry      int
	untilRetry time.Duration
}

func (p *pace) choose() way {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.way
}

func (p *pace) record(w way, bytes int, took time.Duration) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if w != p.way {
		return // It began in an earlier round.
	}
	if p.bytes, p.took = p.bytes+bytes, p.took+took; p.took >= round {
		p.way, p.bytes, p.took = p.judge(), 0, 0
	}
}

// judge ends a round, and returns the way for the next.
func (p *pace) judge() way {
	rate := float64(p.bytes) / float64(p.took)
	if earlier := p.rates[p.way]; p.way == p.faster && earlier > 0 {
		rate = earlier + (rate-earlier)*roundWeight
	}
	p.rates[p.way] = rate
	slower := p.faster.other()
	switch {
	case p.rates[slower] > p.rates[p.faster]:
		p.faster, p.retry = slower, firstRetry
		p.untilRetry = time.Duration(p.retry) * p.took
	case p.way == slower:
		p.retry = min(max(2*p.retry, firstRetry), lastRetry)
		p.untilRetry = time.Duration(p.retry) * p.took
	case p.untilRetry > p.took:
		p.untilRetry -= p.took
	case p.rates[cached] < goodRate || p.faster == direct:
		return slower
	}
	return p.faster
}
