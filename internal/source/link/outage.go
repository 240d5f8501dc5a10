package link

import (
	"math/rand/v2"
	"time"
)

const (
	firstPause = 20 * time.Millisecond
	// shortPause is restic's first. A file that has not been tried waits no longer, since the fault may be another file's.
	shortPause = time.Second
)

// outage is a run of refusals with nothing accepted in between. One request at a time looks whether it is over.
type outage struct {
	refusals int
	began    time.Time
	tried    map[string]bool // by the operation's name
	step     time.Duration
	// The next request waits until one of these.
	forTried, forOthers time.Time
}

func (o *outage) note(name string, now time.Time) {
	if o.refusals++; o.refusals == 1 {
		o.began, o.tried = now, map[string]bool{}
	}
	o.tried[name] = true
}

// pause does not wait out a Retry-After, which is often a fixed figure however short the break. It only starts slower.
func (o *outage) pause(retryAfter time.Duration, now time.Time) {
	o.step = min(max(2*o.step, firstPause, min(retryAfter, shortPause)), maxDelay)
	length := o.step + rand.N(o.step/8)
	o.forTried, o.forOthers = now.Add(length), now.Add(min(length, max(shortPause, retryAfter)))
}

// end reports whether the outage was too long to have come from our own requests.
func (o *outage) end(now time.Time) (long bool) {
	long = o.step > 0 && now.Sub(o.began) > shortPause/2
	*o = outage{}
	return long
}

// choose returns the place in the queue of the request that goes next, and when.
func (o *outage) choose(queue []*request) (next int, due time.Time) {
	if o.step == 0 {
		return 0, time.Time{}
	}
	due = o.forTried
	for i, r := range queue {
		if !o.tried[r.op.name] && !o.forOthers.After(due) {
			return i, o.forOthers
		} else if last := r.op.lastTry; !last.IsZero() && last.Before(due) {
			next, due = i, last
		}
	}
	return next, due
}
