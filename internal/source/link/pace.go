package link

import "time"

const (
	// The pace doubles over this many requests without a refusal: few at first, more as the rate is confirmed.
	eagerRise, patientRise = 10, 320
	// Slower requests than this count as several, so that a slow pace does not last longer for it.
	riseUnit = 200 * time.Millisecond
	// A pace that has risen this much without a refusal is given up.
	outgrown = 8
)

// pace spaces requests for a server that takes only so many a second. Its
// allowance is spent at each refusal, so what it took between two of them is a rate
// that it can keep up. The pace starts there, and rises ever faster until the next.
type pace struct {
	rate   float64 // requests a second; 0 if no limit is known
	rise   float64
	strain float64       // the requests held back since the last refusal, as a share of rise
	credit time.Duration // how much unused time may be made up for
	next   time.Time
	held   bool // a request waits for next

	period period
	short  int // periods in a row in which the server took less than rate
}

// period begins with a refusal.
type period struct {
	began             time.Time
	accepted, refused int
	turns             int // from accepting to refusing
	accepting         bool
}

func (p *pace) accept() {
	p.period.accepted++
	p.period.accepting = true
}

// refuse reports whether a pace has just been found.
func (p *pace) refuse(crowded bool, now time.Time) (found bool) {
	m := &p.period
	m.refused++
	if m.accepting {
		m.turns, m.accepting = m.turns+1, false
	}
	if p.strain = 0; crowded {
		p.credit /= 2
	}
	length := now.Sub(m.began)
	// One request may have been paid for before the period began.
	measured := float64(m.accepted-1) / length.Seconds()
	switch {
	case m.began.IsZero():
	case p.rate == 0 && m.accepted > 64*m.refused: // These two have nothing to do with each other.
	case length < time.Second:
		return false
	case p.rate == 0:
		if m.turns < 3 || m.accepted < 4 {
			return false
		}
		p.rate, p.rise, p.credit, p.next, found = measured, eagerRise, time.Second, now, true
	case m.refused >= 8 && m.refused > m.accepted/4: // The limit has fallen, or something else is the matter.
		p.rate = 0
	case m.accepted < 8:
		return false
	case float64(m.accepted) < 0.98*p.rate*length.Seconds(): // Refusals that go on below the rate are not about it.
		if p.short++; p.short == 3 {
			p.rate, p.short = 0, 0
		}
	case measured > 1.15*p.rate:
		p.rate, p.short = measured, 0
	default:
		p.rate, p.rise, p.short = max(p.rate, measured), min(2*p.rise, patientRise), 0
	}
	*m = period{began: now}
	return found
}

// due is when the next request may go.
func (p *pace) due(now time.Time) time.Time {
	if p.rate == 0 || !now.Before(p.next) {
		return now
	}
	p.held = true
	return p.next
}

func (p *pace) spend(now time.Time) {
	if p.rate == 0 {
		return
	}
	factor := 1 + p.strain*p.strain
	if factor > outgrown {
		*p = pace{}
		return
	}
	interval := time.Duration(float64(time.Second) / (p.rate * factor))
	if p.held {
		p.strain, p.held = p.strain+max(1, float64(interval)/float64(riseUnit))/p.rise, false
	}
	if earliest := now.Add(-p.credit); p.next.Before(earliest) {
		p.next = earliest
	}
	p.next = p.next.Add(interval)
}
