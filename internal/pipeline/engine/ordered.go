package engine

import (
	"math"
	"sync"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/internal/pipeline/buffers"
	"github.com/restic-rush/restic-rush/planner"
)

const writtenEarly = math.MaxUint32

// hold is a stored chunk that waits for its turn.
type hold struct {
	stored  []byte
	later   []uint32     // the positions that the sequencer has yet to take
	unused  atomic.Int32 // positions that have yet to be decoded
	arrived atomic.Bool
	ok      bool
	early   bool  // its positions are written on arrival after all
	ahead   int64 // on the first chunk that a read is needed for: the read's claim on reading ahead
}

// spill tells a Staged read when its chunk has been written to the stage.
type spill struct {
	once sync.Once
	done chan struct{}
}

func (s *spill) finish() { s.once.Do(func() { close(s.done) }) }

// ordered is the part of a run that writes in order.
type ordered struct {
	*run
	holds    []hold   // in the order of the schedule
	holdAt   []uint32 // by position
	reserved int      // holds given to fetchers

	held, ahead buffers.Budget
	assembled   buffers.Pool
	arrival     chan struct{}
	turns       chan *turn
}

func newOrdered(r *run) *ordered {
	o := &ordered{
		run: r, holdAt: make([]uint32, len(r.Recipe.Refs)),
		held: buffers.NewBudget(r.Memory.held), ahead: buffers.NewBudget(r.ReadAhead), assembled: r.Arena.Pool(r.Memory.assembled),
		arrival: make(chan struct{}, 1), turns: make(chan *turn, 1024),
	}
	for position := range o.holdAt {
		o.holdAt[position] = writtenEarly
	}
	r.spills = map[uint32]*spill{}
	for read := range r.Schedule.Reads() {
		for _, d := range read.Deliveries {
			if d.Spill {
				r.spills[d.Chunk] = &spill{done: make(chan struct{})}
			}
			if len(d.Later) == 0 {
				continue
			}
			for _, position := range d.Later {
				o.holdAt[position] = uint32(len(o.holds))
			}
			o.holds = append(o.holds, hold{later: d.Later})
			o.holds[len(o.holds)-1].unused.Store(int32(len(d.Later)))
		}
	}
	return o
}

// reserve waits until the chunks of the next read have room. The schedule
// guarantees that they have by the time the read is due.
func (o *ordered) reserve(read planner.Read) ([]hold, error) {
	start := o.reserved
	var bytes int64
	var first *hold
	firstUse := uint32(math.MaxUint32)
	for _, d := range read.Deliveries {
		if len(d.Later) == 0 {
			continue
		}
		if d.Later[0] < firstUse {
			first, firstUse = &o.holds[o.reserved], d.Later[0]
		}
		o.reserved++
		bytes += int64(o.Recipe.Chunks[d.Chunk].Stored)
	}
	if first == nil {
		return nil, nil
	}
	// A read that is wanted later than it is due must not keep the reads behind it waiting.
	if firstUse == read.Due {
		if err := o.ahead.Claim(o.ctx, bytes); err != nil {
			return nil, err
		}
		first.ahead = bytes
	}
	return o.holds[start:o.reserved], o.held.Claim(o.ctx, bytes)
}

// release undoes reserve, and has the sequencer pass over the read's positions.
func (o *ordered) release(read planner.Read, holds []hold) {
	var bytes int64
	for _, d := range read.Deliveries {
		if len(d.Later) > 0 {
			bytes += int64(o.Recipe.Chunks[d.Chunk].Stored)
		}
	}
	o.held.Return(bytes)
	o.passOver(holds)
}

// releaseUnreserved has the sequencer pass over the positions of all reads that have no memory yet.
func (o *ordered) releaseUnreserved() {
	o.passOver(o.holds[o.reserved:])
	o.reserved = len(o.holds)
}

func (o *ordered) passOver(holds []hold) {
	for i := range holds {
		h := &holds[i]
		o.ahead.Return(h.ahead)
		h.early = true
		o.arrive(h, false)
	}
}

func (o *ordered) arrive(h *hold, ok bool) {
	h.ok = ok
	h.arrived.Store(true)
	select {
	case o.arrival <- struct{}{}:
	default:
	}
}
