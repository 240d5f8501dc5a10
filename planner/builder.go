package planner

import (
	"cmp"
	"slices"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// builder makes one schedule.
type builder struct {
	layout
	Options
	out Schedule
	// deferred marks the positions that do not wait in memory after their
	// repository read: early writes, or uses of a spilled chunk. It may be nil.
	deferred []bool
}

func newBuilder(r *recipe.Recipe, o Options) *builder {
	b := &builder{layout: newLayout(r, o.Staged), Options: o}
	b.out.order, b.out.cut = o.Order, Cut{o.MaxGap, o.MaxRead}
	b.out.deliveries = make([]delivery, 0, len(r.Chunks)+1)
	return b
}

// planOnce reads every extent once and keeps nothing.
func (b *builder) planOnce() {
	b.out.positions = b.uses
	b.addReads(0, len(b.uses))
	for reads := b.out.reads; len(reads) > 0; {
		n, first := 0, reads[0].due
		for ; n < len(reads) && reads[n].container == reads[0].container; n++ {
			first = min(first, reads[n].due)
		}
		for i := range n {
			reads[i].due = first
		}
		reads = reads[n:]
	}
	b.addStagedOnce()
}

// addLoads adds the reads of all loads, given the load of each position.
func (b *builder) addLoads(loads []uint32) {
	b.out.positions = sortByKey(b.uses, loads)
	for from := 0; from < len(b.out.positions); {
		to := from + runLength(b.out.positions[from:], loads)
		b.addReads(from, to)
		from = to
	}
}

// addReads joins out.positions[from:to], which are in the order of layout.uses,
// into reads. Each is due as late as it can be: at its first position.
func (b *builder) addReads(from, to int) {
	var s span
	for at := from; at < to; {
		c := b.Chunks[b.Refs[b.out.positions[at]]]
		if at == from || !s.extend(c, &b.Options) {
			s = spanOf(c)
			b.startRead(s)
		}
		b.out.reads[len(b.out.reads)-1].length = s.length
		at = b.addDelivery(at, to)
	}
}

func (b *builder) startRead(s span) {
	next := uint32(len(b.out.deliveries))
	b.out.reads = append(b.out.reads, read{container: s.container, offset: s.offset, due: maxPositions, from: next, to: next})
}

// addDelivery gives the latest read the chunk whose positions start at
// out.positions[from], and returns where they end.
func (b *builder) addDelivery(from, limit int) int {
	positions := b.out.positions[from:limit]
	positions = positions[:runLength(positions, b.Refs)]
	r := &b.out.reads[len(b.out.reads)-1]
	r.due = min(r.due, positions[0])
	r.to++
	waiting := len(positions)
	if b.Order == AnyOrder {
		waiting = 0
	} else if b.deferred != nil && r.container != Staged {
		for waiting > 0 && b.deferred[positions[waiting-1]] {
			waiting--
		}
	}
	if b.Order == Sequential {
		b.out.totals.EarlyWrites += int64(len(positions) - waiting)
	}
	chunk := b.Refs[positions[0]]
	if r.container == Staged {
		b.out.totals.StagedBytes += b.stored(chunk)
	}
	b.out.deliveries = append(b.out.deliveries, delivery{chunk, uint32(from), uint32(from + waiting)})
	return from + len(positions)
}

func (b *builder) stored(chunk uint32) int64 { return int64(b.Chunks[chunk].Stored) }

func (b *builder) finish() *Schedule {
	s := b.out
	s.deliveries = append(s.deliveries, delivery{from: uint32(len(s.positions))})
	packOrder := b.PackOrder && b.Order == AnyOrder
	slices.SortFunc(s.reads, func(x, y read) int {
		if packOrder && (x.container != y.container || x.offset != y.offset) {
			return cmp.Or(cmp.Compare(x.container, y.container), cmp.Compare(x.offset, y.offset))
		}
		return cmp.Or(cmp.Compare(x.due, y.due), cmp.Compare(x.from, y.from))
	})
	for _, r := range s.reads {
		if r.container != Staged {
			s.totals.Requests++
			s.totals.Bytes += int64(r.length)
		}
	}
	for _, c := range b.Chunks {
		s.totals.NeededBytes += int64(c.Stored)
	}
	s.totals.CacheHits = int64(len(b.Refs) - len(s.reads))
	return &s
}
