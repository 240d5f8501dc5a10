// Package planner turns a recipe into a schedule: which ranges to read, in what
// order, and which chunks to keep in memory until when. It does no I/O.
//
// The chunks are sorted by their place in the repository and joined into
// extents, the ranges that one request each would fetch. A cache policy then
// assigns every position of the output to a load, and the chunks of each load
// are joined into reads. Time is near-linear in the number of positions.
package planner

import (
	"errors"
	"fmt"
	"iter"
	"math"

	"github.com/restic-rush/restic-rush/cache"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

// Options are the limits and prices that a schedule is made for.
type Options struct {
	Order Order
	// Policy is one of Policies; empty means adaptive. Any other policy decides
	// the container loads in every order, and plans Sequential as Stream.
	Policy string
	// Memory bounds, at every position p, the stored bytes of the deliveries with
	// Read.Due <= p <= the last of Later. The chunk at p is allowed even if it is larger.
	Memory int64
	// MaxGap is the longest stretch of unneeded bytes that a read bridges.
	MaxGap uint32
	// MaxRead splits longer reads at chunk borders; 0 means no limit.
	MaxRead uint32
	// PackOrder sorts the reads of an AnyOrder schedule by container and offset.
	PackOrder bool
	// Staged reports the chunks that the stage already has. It may be nil.
	Staged func(chunk uint32) bool
	// Spill is the total of stored bytes that a Stream schedule may copy to the
	// stage so as not to read them again.
	Spill int64
}

// Totals sums up a schedule.
type Totals struct {
	Requests    int64 // to the repository
	Bytes       int64 // from the repository, bridged gaps included
	NeededBytes int64 // stored bytes of the distinct chunks
	StagedBytes int64 // from the stage
	CacheHits   int64 // positions served without a read of their own
	EarlyWrites int64 // Now positions of a Sequential schedule
}

// Schedule is a finished plan. It is safe for concurrent use.
type Schedule struct {
	order      Order
	cut        Cut
	reads      []read
	deliveries []delivery
	positions  []uint32
	totals     Totals
}

// read is a Read whose deliveries are deliveries[from:to].
type read struct {
	container, offset, length, due uint32
	from, to                       uint32
}

// delivery is a Delivery that waits for positions[from:split]. The positions up
// to the next delivery's are written on arrival, or left to the stage in a Stream.
type delivery struct{ chunk, from, split uint32 }

// Policies lists the names that Options.Policy accepts, the default first.
func Policies() []string { return cache.Names() }

// Plan makes the schedule for r, which it does not change or retain.
func Plan(r *recipe.Recipe, o Options) (*Schedule, error) {
	if o.Policy == "" || o.Policy == cache.Default {
		return PlanWith(r, o, nil)
	}
	policy, err := cache.Lookup(o.Policy)
	if err != nil {
		return nil, err
	}
	return PlanWith(r, o, policy)
}

// PlanWith is Plan with a policy in place of o.Policy. Nil means adaptive.
func PlanWith(r *recipe.Recipe, o Options, policy cache.Policy) (*Schedule, error) {
	o.Memory = max(o.Memory, 0)
	if o.Order < AnyOrder || o.Order > Stream {
		return nil, fmt.Errorf("unknown write order %d", o.Order)
	}
	if err := validate(r); err != nil {
		return nil, err
	}
	if o.Order == Sequential && policy != nil {
		o.Order, o.Spill = Stream, 0
	}
	b := newBuilder(r, o)
	if o.Order == AnyOrder && policy == nil {
		b.planOnce()
	} else {
		b.planLoads(policy)
	}
	return b.finish(), nil
}

// maxPositions leaves room for each position to stand in the schedule twice:
// with the read that spills its chunk, and with the read from the stage.
const maxPositions = math.MaxInt32

func validate(r *recipe.Recipe) error {
	if max(len(r.Refs), len(r.Chunks), len(r.Containers)) > maxPositions {
		return errors.New("more than 2,147,483,647 chunks to restore: restore the snapshot in parts")
	}
	for i, c := range r.Chunks {
		if int64(c.Container) >= int64(len(r.Containers)) {
			return fmt.Errorf("invalid recipe: chunk %d is in container %d of %d", i, c.Container, len(r.Containers))
		}
	}
	for p, ref := range r.Refs {
		if int64(ref) >= int64(len(r.Chunks)) {
			return fmt.Errorf("invalid recipe: position %d refers to chunk %d of %d", p, ref, len(r.Chunks))
		}
	}
	return nil
}

// Totals returns the sums over the whole schedule.
func (s *Schedule) Totals() Totals { return s.totals }

// Reads yields the reads in the order in which they are to be started. The
// slices of a Read stay valid and must not be changed.
func (s *Schedule) Reads() iter.Seq[Read] {
	return func(yield func(Read) bool) {
		for _, r := range s.reads {
			deliveries := make([]Delivery, r.to-r.from)
			for i := range deliveries {
				deliveries[i] = s.delivery(r.from + uint32(i))
			}
			if !yield(Read{Container: r.container, Offset: r.offset, Length: r.length, Due: r.due, Deliveries: deliveries}) {
				return
			}
		}
	}
}

func (s *Schedule) delivery(i uint32) Delivery {
	d, end := s.deliveries[i], s.deliveries[i+1].from
	out := Delivery{Chunk: d.chunk}
	if d.from < d.split {
		out.Later = s.positions[d.from:d.split:d.split]
	}
	if d.split < end {
		if s.order == Stream {
			out.Spill = true
		} else {
			out.Now = s.positions[d.split:end:end]
		}
	}
	return out
}
