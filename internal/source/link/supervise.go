package link

import (
	"fmt"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const (
	tick = 50 * time.Millisecond
	// restAfter is how long a reader goes unread before it stops counting as load.
	restAfter = time.Second
	// A straggler is this many times slower than the usual request.
	stragglerFactor = 8
	maxReissues     = 2
	// leastQueueing is how long a new connection may go unserved while an older one could take its request.
	leastQueueing = 500 * time.Millisecond
	// silentFor is how long a watched link says nothing about a server that says nothing.
	silentFor = 3 * time.Second
)

// lap is the stretch of a request's busy time that its speed is judged on.
type lap struct {
	time  time.Duration
	bytes int64 // the request's count when the lap began
}

func (l *Link) supervise() {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			l.mu.Lock()
			l.inspect(time.Now())
			awaited := l.awaited(time.Now())
			l.mu.Unlock()
			if awaited != "" {
				go l.warn(fmt.Sprintf("%s: no answer yet; waiting up to %v (--stuck-request-timeout)", awaited, l.config.StuckTimeout))
			}
		case <-l.closed:
			return
		}
	}
}

func (l *Link) inspect(now time.Time) {
	w := &l.window
	var opening, reading int
	w.resting = 0
	for r := range w.held {
		switch quiet := now.Sub(r.since); {
		case !r.busy && quiet > restAfter:
			w.resting++
		case !r.busy:
		case quiet > l.config.StuckTimeout && l.config.Medium == Network:
			r.cancel(fmt.Errorf("%w for %v", backend.ErrStalled, l.config.StuckTimeout))
		case r.answered.IsZero():
			opening++
		default:
			reading++
		}
	}
	if l.config.Medium == Network {
		// A read that all the others are waiting for is as good as the last.
		l.leaveListenQueue(now)
		if !l.draining.IsZero() || w.resting > 0 && w.resting == len(w.held)-1 {
			l.replaceStragglers()
		}
		l.tune(opening, reading)
	}
	l.makeRoom(now)
	w.easeBrake()
	w.admit(now)
}

// awaited names a request if the server has just become silent on all, and someone wants to know.
func (l *Link) awaited(now time.Time) (name string) {
	if !l.config.Watched || l.config.Medium != Network {
		return ""
	}
	for r := range l.window.held {
		if !r.busy || now.Sub(r.since) < silentFor {
			return ""
		} else if !r.told {
			name = r.op.name
		}
	}
	for r := range l.window.held {
		r.told = true
	}
	return name
}

// leaveListenQueue finds the cap of a server whose workers each keep a connection. It leaves further ones
// unanswered for as long as we hold the first, so their requests are made again on those.
func (l *Link) leaveListenQueue(now time.Time) {
	var queued []*request
	var oldest *request
	connections, firstServed := 0, l.window.admissions+1
	for r := range l.window.held {
		switch {
		case !r.answered.IsZero() || r.ctx.Err() != nil:
		case !r.newConnection:
			firstServed = min(firstServed, r.number)
		default:
			if r.overtaken.IsZero() && l.lastDone.After(r.since) {
				r.overtaken = now
			}
			if oldest == nil || r.number < oldest.number {
				oldest = r
			}
			queued, connections = append(queued, r), max(connections, r.crowd)
		}
	}
	if oldest == nil || oldest.overtaken.IsZero() || firstServed < oldest.number {
		return
	}
	if wait := max(leastQueueing, 4*l.meter.usualLatency) << oldest.op.unserved; now.Sub(oldest.overtaken) < wait || now.Sub(l.lastConnection) < wait {
		return
	}
	if limit := &l.window.server.cap; !limit.failTrial(now) {
		limit.settle(connections-len(queued), now)
	}
	for _, r := range queued {
		r.op.unserved++
		r.cancel(errReplaced)
	}
}

// replaceStragglers cancels reads that are far slower than usual. They resume at their byte on another connection.
func (l *Link) replaceStragglers() {
	for r := range l.window.held {
		if !r.busy || r.op.rank != ordinary || r.op.reissues >= maxReissues {
			continue
		}
		r.lap.time += tick
		if r.lap.time < max(time.Second, 10*l.meter.usualLatency)<<r.op.reissues {
			continue
		}
		if got := float64(r.bytes - r.lap.bytes); got*stragglerFactor <= l.meter.streamRate()*r.lap.time.Seconds() {
			r.op.reissues++
			r.cancel(errReplaced)
		}
		r.lap = lap{bytes: r.bytes}
	}
}

// makeRoom keeps a cap from blocking a lock, or a read that all the open ones
// are waiting for. It drops the latest read, which queues again when it is next read.
func (l *Link) makeRoom(now time.Time) {
	w := &l.window
	if len(w.queue) == 0 || !w.capped(w.queue[0]) {
		return
	}
	next := w.queue[0]
	if now.Sub(next.since) < restAfter || next.op.rank == ordinary && w.resting < len(w.held) {
		return
	}
	var latest *request
	for r := range w.held {
		if r.op.rank == ordinary && !r.answered.IsZero() && (latest == nil || r.op.ticket > latest.op.ticket) {
			latest = r
		}
	}
	if latest != nil {
		latest.cancel(errReplaced)
		w.remove(latest, now)
	}
}

// tune samples the window, and lets the tuner judge each epoch as it ends.
func (l *Link) tune(opening, reading int) {
	w, e := &l.window, &l.meter.epoch
	if len(w.held) == 0 && e.bytes == 0 {
		*e = epoch{}
		return
	}
	l.meter.noteTick(opening, reading)
	e.length += tick
	e.opening += opening
	e.reading += reading
	e.places += w.limit
	e.overfull = e.overfull || len(w.held)-w.resting > w.limit+w.limit/4
	e.starved = e.starved || len(w.queue) == 0 || w.narrowed()
	if e.length >= max(500*time.Millisecond, 8*l.meter.latency) {
		l.meter.totalRate = max(l.meter.totalRate, e.rate())
		w.limit = l.tuner.judge(*e)
		*e = epoch{}
	}
}
