package link

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

type rank int

const (
	urgent   rank = iota // locks and listings: bound by the user's cap alone
	ordinary             // reads
)

// operation is one call of the link's user, across all its tries.
type operation struct {
	name     string
	rank     rank
	ticket   uint64 // a retry keeps its place in the queue
	reissues int
	pack     bool // it reads one
	write    bool

	unserved int // tries that lay in the server's listen queue
	failing
}

// failing is what an operation has been through since it last made progress.
type failing struct {
	failures int
	lastTry  time.Time // when its patience ends
	denied   bool      // at least once
	solo     bool      // its next try is to be the only request in flight
	wasAlone bool      // its last try was
	vouched  bool      // its patience has ended, and the server has shown that it works
}

// request is one try. All but ctx, cancel and admitted is guarded by the link's mutex.
type request struct {
	op       *operation
	ctx      context.Context
	cancel   context.CancelCauseFunc
	admitted chan struct{}

	busy     bool          // waiting for the server, not for the link's user
	since    time.Time     // when it was queued, last changed between busy and idle, or made progress
	answered time.Time     // when its reply began
	waited   time.Duration // busy time since then
	bytes    int64
	lap      lap

	told          bool      // the user knows that it is awaited
	crowd         int       // in flight when it was admitted, itself included
	number        uint64    // among all admissions
	onTrial       bool      // it must be accepted for a higher cap to stand
	newConnection bool      // the server has never answered on it
	overtaken     time.Time // when another was first seen to end while this one had no answer
}

const (
	// With this many replies left unread, more requests would only pile up in socket buffers,
	// outside any budget, and be lost if the run is killed.
	backlog = 24
	// easing is how many requests are let back in at each tick without a backlog.
	easing = 8
)

// window admits requests in order of rank and ticket.
type window struct {
	limit      int // for ordinary requests; resting ones do not count
	hardCap    int // for all; 0 if there is none
	resting    int
	brake      int // a lower limit while the link's user does not keep up; 0 if there is none
	server     limits
	alarm      *time.Timer // has admit called
	held       map[*request]struct{}
	queue      []*request
	tickets    uint64
	admissions uint64
	peak       int
}

// capped tells whether a request must wait for another to end, however idle that one is.
func (w *window) capped(r *request) bool { return w.barred(r) || w.atServersCap() }

func (w *window) atServersCap() bool {
	return w.server.cap.limit > 0 && len(w.held) >= w.server.cap.limit
}

func (w *window) barred(r *request) bool {
	if len(w.held) == 1 {
		for only := range w.held {
			if only.op.solo && only.answered.IsZero() {
				return true
			}
		}
	}
	return w.hardCap > 0 && len(w.held) >= w.hardCap || r.op.solo && len(w.held) > 0
}

// width is the number of reads that may be in flight.
func (w *window) width() int { return min(w.limit, cmp.Or(w.server.cap.limit, w.limit)) }

func (w *window) enqueue(r *request) {
	at, _ := slices.BinarySearchFunc(w.queue, r, func(a, b *request) int {
		return cmp.Or(cmp.Compare(a.op.rank, b.op.rank), cmp.Compare(a.op.ticket, b.op.ticket))
	})
	w.queue = slices.Insert(w.queue, at, r)
	w.admit(r.since)
}

func (w *window) backedUp() bool {
	unread := -w.resting
	for r := range w.held {
		if !r.busy {
			unread++
		}
	}
	return unread >= backlog
}

func (w *window) easeBrake() {
	if w.brake > 0 {
		if w.brake += easing; w.brake >= w.limit {
			w.brake = 0
		}
	}
}

func (w *window) admit(now time.Time) {
	if len(w.queue) > 0 && w.backedUp() {
		w.brake = len(w.held) - w.resting
	}
	limit := min(w.limit, cmp.Or(w.brake, w.limit))
	w.judgeTrial()
	trying := false
	for len(w.queue) > 0 {
		at, due := w.server.outage.choose(w.queue)
		r := w.queue[at]
		if w.barred(r) || r.op.rank == ordinary && len(w.held)-w.resting >= limit {
			break
		}
		if wait := max(due.Sub(now), w.server.pace.due(now).Sub(now)); wait > 0 {
			w.alarm.Reset(wait)
			break
		}
		if w.atServersCap() {
			if len(w.held) > w.server.cap.limit || w.server.outage.step > 0 && !w.unanswered(now) || !w.server.cap.startTrial(len(w.queue), now) {
				break
			}
			trying = true
		}
		w.hold(at, now)
	}
	if trying {
		for r := range w.held {
			r.onTrial = r.answered.IsZero()
		}
	}
}

// unanswered tells whether all requests have been silent for so long that they no longer probe an outage.
func (w *window) unanswered(now time.Time) bool {
	for r := range w.held {
		if now.Sub(r.since) < maxDelay {
			return false
		}
	}
	return true
}

func (w *window) hold(at int, now time.Time) {
	r := w.queue[at]
	w.queue = slices.Delete(w.queue, at, at+1)
	w.held[r] = struct{}{}
	w.peak = max(w.peak, len(w.held))
	w.admissions++
	w.server.pace.spend(now)
	r.busy, r.since, r.crowd, r.number = true, now, len(w.held), w.admissions
	close(r.admitted)
}

func (w *window) judgeTrial() {
	if w.server.cap.safe == 0 {
		return
	}
	for r := range w.held {
		if r.onTrial && r.answered.IsZero() {
			return
		}
	}
	w.server.cap.passTrial()
}

// remove takes a request out of the window or the queue, if it is still there.
func (w *window) remove(r *request, now time.Time) {
	if _, ok := w.held[r]; ok {
		delete(w.held, r)
	} else if at := slices.Index(w.queue, r); at >= 0 {
		w.queue = slices.Delete(w.queue, at, at+1)
	}
	w.admit(now)
}

func (l *Link) newOperation(name string, rank rank) *operation {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.window.tickets++
	if rank == ordinary && time.Since(l.draining) > tick {
		l.draining = time.Time{}
	}
	return &operation{name: name, rank: rank, ticket: l.window.tickets}
}

// begin waits for a place in the window.
func (l *Link) begin(ctx context.Context, op *operation) (*request, error) {
	r := &request{op: op, admitted: make(chan struct{}), since: time.Now()}
	watched := backend.WithNewConnection(backend.WithProgress(ctx, func() { l.noteProgress(r) }), func() { l.noteNewConnection(r) })
	r.ctx, r.cancel = context.WithCancelCause(watched)
	l.mu.Lock()
	l.window.enqueue(r)
	l.mu.Unlock()
	select {
	case <-r.admitted:
	case <-ctx.Done():
	case <-l.closed:
		return nil, l.finish(r, errClosed)
	}
	if err := ctx.Err(); err != nil {
		return nil, l.finish(r, err)
	}
	backend.Flight(ctx, true)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stats.Requests++
	return r, nil
}

func (l *Link) noteProgress(r *request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r.since, r.newConnection = time.Now(), false
}

func (l *Link) noteNewConnection(r *request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r.newConnection = true
}

// finish gives up the request's place. It returns err, or the reason if the request was cancelled.
func (l *Link) finish(r *request, err error) error {
	cancelled := err != nil && r.ctx.Err() != nil
	if cancelled {
		err = context.Cause(r.ctx)
	}
	r.cancel(nil)
	backend.Flight(r.ctx, false)
	now := time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	w := &l.window
	_, sent := w.held[r]
	r.op.wasAlone = r.crowd == 1 && r.number == w.admissions
	switch {
	case err == nil, backend.IsFileFault(err) && !backend.IsDoubtful(err):
		if r.answered.IsZero() {
			l.accept(r, now)
		}
		l.lastDone = now
		l.meter.noteTransfer(r, len(w.held), now)
	case sent && !cancelled && r.answered.IsZero() && l.mayBeLimit(r.op, err):
		refusal := refusal{name: r.op.name, crowd: r.crowd, others: len(w.held) - 1}
		if throttled := asThrottled(err); throttled != nil {
			refusal.throttled, refusal.retryAfter = true, throttled.RetryAfter
		}
		w.server.refuse(refusal, now)
	case r.onTrial && r.answered.IsZero():
		w.server.cap.dropTrial(now)
	}
	w.remove(r, now)
	return err
}

func (l *Link) accept(r *request, now time.Time) {
	l.lastAccepted = now
	if r.op.denied {
		l.deniesInPassing = true
		delete(l.verdicts, r.op.name)
	}
	if r.newConnection {
		l.lastConnection = now
	}
	l.window.server.accept(now)
}

// mayBeLimit is false for a failure that is final, or that keeps coming for one file while others are served.
func (l *Link) mayBeLimit(op *operation, err error) bool {
	switch {
	case l.verdicts.on(op.name) != nil, l.patience(op, err) == 0 && !errors.Is(err, backend.ErrDenied):
		return false
	case op.failures < 2:
		return true
	}
	return l.window.server.outage.refusals > 0 || len(l.window.held) == 1
}

// narrowed tells whether the server's cap matters. One that has grown back after an outage may stay just below the window.
func (w *window) narrowed() bool { return 4*w.width() <= 3*w.limit }
