package link

import (
	"cmp"
	"context"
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
	limit   int // for ordinary requests; resting ones do not count
	hardCap int // for all; 0 if there is none
	resting int
	brake   int       // a lower limit while the link's user does not keep up; 0 if there is none
	paused  time.Time // by a Retry-After
	held    map[*request]struct{}
	queue   []*request
	tickets uint64
	peak    int
}

func (w *window) capped() bool { return w.hardCap > 0 && len(w.held) >= w.hardCap }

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
	for len(w.queue) > 0 && !w.capped() {
		r := w.queue[0]
		if r.op.rank == ordinary && (len(w.held)-w.resting >= limit || now.Before(w.paused)) {
			return
		}
		w.queue = w.queue[1:]
		w.held[r] = struct{}{}
		w.peak = max(w.peak, len(w.held))
		r.busy, r.since = true, now
		close(r.admitted)
	}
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
	return &operation{name: name, rank: rank, ticket: l.window.tickets}
}

// begin waits for a place in the window.
func (l *Link) begin(ctx context.Context, op *operation) (*request, error) {
	r := &request{op: op, admitted: make(chan struct{}), since: time.Now()}
	r.ctx, r.cancel = context.WithCancelCause(backend.WithProgress(ctx, func() { l.noteProgress(r) }))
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
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stats.Requests++
	return r, nil
}

func (l *Link) noteProgress(r *request) {
	l.mu.Lock()
	defer l.mu.Unlock()
	r.since = time.Now()
}

// finish gives up the request's place. It returns err, or the reason if the request was cancelled.
func (l *Link) finish(r *request, err error) error {
	if err != nil && r.ctx.Err() != nil {
		err = context.Cause(r.ctx)
	}
	r.cancel(nil)
	now := time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	if err == nil || backend.IsFileFault(err) {
		l.reached = true
		l.meter.noteTransfer(r, now)
	}
	if throttled := asThrottled(err); throttled != nil {
		l.meter.epoch.throttled++
		if until := now.Add(throttled.RetryAfter); throttled.RetryAfter <= l.config.RetryFor && until.After(l.window.paused) {
			l.window.paused = until
		}
	}
	l.window.remove(r, now)
	return err
}
