package link

import (
	"math/bits"
	"time"
)

const (
	// Refusals are dense, and so a sign of a limit, if they are this many of the last eight outcomes.
	dense = 5
	// A cap is tried higher after this long, and twice as late each time that the server refuses.
	firstHold, longestHold = 250 * time.Millisecond, 30 * time.Second
	// A server that has counted requests is planned for as one that still does, for this long.
	rationMemory = 10 * time.Minute
)

// limits is what a server's refusals have shown, whatever words they came in. Stray
// ones show nothing. Dense ones lower the cap to the number of requests that were
// taken. If even a lone request is refused, the server is down or counts requests:
// the link pauses, and if some are taken between the refusals, it keeps to their pace.
type limits struct {
	recent  uint8 // the last outcomes, a bit for each refusal
	cap     crowdCap
	pace    pace
	outage  outage
	lowered time.Time // the cap
	// rationed is when refusals last came that no steady cap explains.
	rationed time.Time
}

// refusal is a request that failed before its reply began.
type refusal struct {
	name       string
	crowd      int // in flight when it was sent, itself included
	others     int // still in flight
	retryAfter time.Duration
	throttled  bool // the server said that it is busy
}

func (s *limits) accept(now time.Time) {
	s.recent <<= 1
	s.pace.accept()
	if s.outage.end(now) {
		s.recent = 0
		s.cap.retryAt(now)
	}
}

func (s *limits) refuse(r refusal, now time.Time) {
	s.recent = s.recent<<1 | 1
	s.outage.note(r.name, now)
	crowded := bits.OnesCount8(s.recent) >= dense
	if s.cap.failTrial(now) {
		return
	}
	if crowded {
		since := now.Sub(s.lowered)
		if r.throttled && (r.others == 0 || since > firstHold && since < longestHold) {
			s.rationed = now
		}
		s.cap.lower(r, since > firstHold, now)
		s.lowered = now
	}
	alone := r.others == 0
	unexplained := now.Sub(s.rationed) < 2*time.Second || !crowded && s.cap.limit > 0 && r.crowd >= s.cap.limit
	if (alone || unexplained || s.pace.rate > 0) && s.pace.refuse(crowded, now) {
		s.cap.retryAt(now)
	}
	if alone && (crowded || s.outage.refusals > 1 || r.retryAfter > 0 && s.pace.rate == 0) {
		s.cap.limit = 1
		s.outage.pause(r.retryAfter, now)
	}
}

// crowdCap is the number of requests that the server takes at once.
type crowdCap struct {
	limit int // 0 if none is known
	safe  int // the limit to return to; 0 outside a trial
	step  int
	hold  time.Duration
	due   time.Time // of the next trial
}

func (c *crowdCap) lower(r refusal, afresh bool, now time.Time) {
	if crowd := max(r.crowd, r.others+1); c.limit == 0 || afresh && crowd < c.limit {
		c.limit = crowd
	}
	c.settle(max(c.limit-1, min(c.limit, r.others)), now)
}

func (c *crowdCap) settle(limit int, now time.Time) {
	*c = crowdCap{limit: max(1, limit), step: 1, hold: firstHold, due: now.Add(firstHold)}
}

func (c *crowdCap) retryAt(now time.Time) { c.step, c.hold, c.due = 1, firstHold, now }

// startTrial raises the limit for some of the requests that wait, if it is time to.
func (c *crowdCap) startTrial(waiting int, now time.Time) bool {
	if c.safe > 0 || now.Before(c.due) {
		return false
	}
	c.safe, c.limit = c.limit, c.limit+min(c.step, waiting)
	return true
}

func (c *crowdCap) passTrial() { c.safe, c.step, c.hold = 0, 2*(c.limit-c.safe), firstHold }

func (c *crowdCap) failTrial(now time.Time) bool {
	if c.safe == 0 {
		return false
	}
	c.limit, c.safe, c.step, c.hold = c.safe, 0, 1, min(2*c.hold, longestHold)
	c.due = now.Add(c.hold)
	return true
}

// dropTrial ends a trial that has shown nothing.
func (c *crowdCap) dropTrial(now time.Time) {
	if c.safe > 0 {
		c.limit, c.safe, c.due = c.safe, 0, now.Add(firstHold)
	}
}
