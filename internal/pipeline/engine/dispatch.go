package engine

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"sync/atomic"
	"time"

	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// adviceInterval is how often a dispatcher that waits asks for advice.
const adviceInterval = 50 * time.Millisecond

// Advice is what a source knows by now about the best way to read from it.
type Advice struct {
	Cut planner.Cut
	// Rationed says that requests are so scarce that a Sequential run should give up its order to save some.
	Rationed bool
}

// order is a read that has its memory, and waits for a fetcher.
type order struct {
	planner.Read
	holds  []hold // for its deliveries with Later positions
	maxGap uint32 // of the cut that made it

	ctx    context.Context
	cancel context.CancelFunc
	// settled is set by the fetcher when the source has answered, or before that by the dispatcher, to take the read back.
	settled  atomic.Bool
	inFlight atomic.Bool
}

// dispatcher starts the reads in the schedule's order. If a limit of the source
// shows itself meanwhile, it cuts anew all that is not yet on its way.
type dispatcher struct {
	*run
	orders   chan *order
	fetchers int

	planned   func() (planner.Read, bool)
	queue     []planner.Read // taken from planned
	cut       planner.Cut
	unordered bool             // no chunk that is yet to be asked for waits for its turn
	advice    <-chan time.Time // nil if the cut cannot change
	unsettled []*order
	answered  map[uint32][]uint32 // by container, the offsets of reads
}

func (r *run) dispatch() error {
	d := &dispatcher{run: r, orders: make(chan *order), cut: r.Schedule.Cut(), unordered: r.ordered == nil}
	defer close(d.orders)
	var stop func()
	d.planned, stop = iter.Pull(r.Schedule.Reads())
	defer stop()
	if r.Advise != nil && r.Order != planner.Stream && r.Schedule.Totals().Requests > 1 {
		ticker := time.NewTicker(adviceInterval)
		defer ticker.Stop()
		d.advice, d.answered = ticker.C, map[uint32][]uint32{}
	}
	for {
		for d.refill() {
			if err := d.start(); err != nil {
				return err
			}
		}
		r.Draining()
		if err := d.awaitAnswers(); err != nil || len(d.queue) == 0 {
			return err
		}
	}
}

// refill reports whether there is a read to start. With a new cut, it takes all the reads of a pack together.
func (d *dispatcher) refill() bool {
	recut := d.cut != d.Schedule.Cut()
	for len(d.queue) == 0 || recut && d.queue[0].Container != planner.Staged && d.queue[0].Container == d.queue[len(d.queue)-1].Container {
		read, ok := d.planned()
		if !ok {
			break
		}
		d.queue = append(d.queue, read)
	}
	return len(d.queue) > 0
}

// start hands out the reads of the first pack in the queue, unless advice changes them first.
func (d *dispatcher) start() error {
	n := 1
	if d.cut != d.Schedule.Cut() {
		for n < len(d.queue) && d.mayJoin(d.queue[n-1], d.queue[n]) {
			n++
		}
		reads := d.cut.Apply(&d.Recipe.Recipe, d.queue[:n])
		d.queue, n = slices.Replace(d.queue, 0, n, reads...), len(reads)
	}
	for range n {
		o := &order{Read: d.queue[0], maxGap: d.cut.MaxGap}
		if d.queue = d.queue[1:]; !d.unordered {
			var err error
			if o.holds, err = d.ordered.reserve(o.Read); err != nil {
				return err
			}
		}
		if changed, err := d.handOut(o); changed || err != nil {
			return err
		}
	}
	return nil
}

// mayJoin is false if that would fetch again what lies between the two.
func (d *dispatcher) mayJoin(a, b planner.Read) bool {
	between := func(offset uint32) bool { return a.Offset < offset && offset < b.Offset }
	return a.Container == b.Container && !slices.ContainsFunc(d.answered[a.Container], between) &&
		!slices.ContainsFunc(d.unsettled, func(o *order) bool { return o.Container == a.Container && between(o.Offset) })
}

func (d *dispatcher) handOut(o *order) (changed bool, err error) {
	if d.fetchers < d.InFlight {
		d.fetchers++
		d.produce(func() error { return (&fetcher{run: d.run}).work(d.orders) })
	}
	if o.ctx, o.cancel = d.ctx, func() {}; d.advice != nil && o.Container != planner.Staged {
		o.ctx, o.cancel = context.WithCancel(backend.WithFlight(d.ctx, o.inFlight.Store))
		d.unsettled = append(d.unsettled, o)
	}
	for {
		select {
		case d.orders <- o:
			return changed, nil
		case <-d.advice:
			changed = d.takeAdvice() || changed
		case <-d.ctx.Done():
			return false, d.ctx.Err()
		}
	}
}

// awaitAnswers returns when the source has answered every read, or some are back in the queue.
func (d *dispatcher) awaitAnswers() error {
	for d.forgetSettled(); len(d.unsettled) > 0 && len(d.queue) == 0; d.forgetSettled() {
		select {
		case <-d.unsettled[0].ctx.Done():
			if err := d.ctx.Err(); err != nil {
				return err
			}
		case <-d.advice:
			d.takeAdvice()
		}
	}
	return nil
}

func (d *dispatcher) forgetSettled() {
	d.unsettled = slices.DeleteFunc(d.unsettled, func(o *order) bool {
		settled := o.settled.Load()
		if settled {
			d.answered[o.Container] = append(d.answered[o.Container], o.Offset)
		}
		return settled
	})
}

// takeAdvice passes over small changes, so that a run does what its plan said unless there is a reason.
func (d *dispatcher) takeAdvice() (changed bool) {
	d.forgetSettled()
	advice := d.Advise()
	cut := advice.Cut
	coarser := cut.MaxGap/2 >= d.cut.MaxGap || cut.MaxRead/2 >= d.cut.MaxRead || advice.Rationed && cut.MaxGap > d.cut.MaxGap
	switch {
	case !d.unordered && advice.Rationed:
		d.cut = cut
		d.abandonOrder()
	case !d.unordered:
		return false
	case coarser:
		d.cut = cut
		d.recall()
	case slices.ContainsFunc(d.unsettled, d.outdated):
		d.recall()
	case cut.MaxGap <= d.cut.MaxGap/2:
		d.cut = cut
	default:
		return false
	}
	return true
}

// outdated is true of a read that was in flight when the cut changed, and has been refused since.
func (d *dispatcher) outdated(o *order) bool {
	return (o.maxGap < d.cut.MaxGap/2 || len(o.holds) > 0) && !o.inFlight.Load()
}

// recall puts the reads that wait for their turn at the source back at the head of the queue, to be written on arrival.
// Those in flight stay, since their bytes may be on the way.
func (d *dispatcher) recall() {
	var reads []planner.Read
	d.unsettled = slices.DeleteFunc(d.unsettled, func(o *order) bool {
		if o.inFlight.Load() || !o.settled.CompareAndSwap(false, true) {
			return false
		}
		if o.cancel(); len(o.holds) > 0 {
			d.ordered.release(o.Read, o.holds)
		}
		reads = append(reads, o.Early())
		return true
	})
	slices.SortFunc(reads, byPlace)
	d.queue = append(reads, d.queue...)
}

func byPlace(a, b planner.Read) int {
	return cmp.Or(cmp.Compare(a.Container, b.Container), cmp.Compare(a.Offset, b.Offset))
}

// abandonOrder has all that is still to be read written on arrival, pack by pack.
func (d *dispatcher) abandonOrder() {
	d.recall()
	d.ordered.releaseUnreserved()
	for read, ok := d.planned(); ok; read, ok = d.planned() {
		d.queue = append(d.queue, read)
	}
	for i, read := range d.queue {
		d.queue[i] = read.Early()
	}
	slices.SortStableFunc(d.queue, byPlace)
	d.unordered = true
}
