package planner_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

// randomRecipe mixes runs, repeats and jumps over containers with gaps. Some
// recipes have the overlapping and empty chunks of a damaged index.
func randomRecipe(rng *rand.Rand) (r *recipe.Recipe, damaged bool) {
	unit := []uint32{1, 1, 300, 20_000}[rng.IntN(4)]
	damaged = rng.IntN(6) == 0
	r = &recipe.Recipe{Containers: make([]uint32, 1+rng.IntN(12))}
	for range rng.IntN(80) {
		c := recipe.Chunk{Container: uint32(rng.IntN(len(r.Containers))), Stored: unit * (1 + rng.Uint32N(10))}
		if rng.IntN(20) == 0 {
			c.Stored *= 10
		}
		c.Size = 1 + rng.Uint32N(3*c.Stored)
		c.Offset = r.Containers[c.Container] + unit*rng.Uint32N(2)*rng.Uint32N(8)
		r.Containers[c.Container] = c.Offset + c.Stored
		if damaged && rng.IntN(3) == 0 {
			c.Offset = []uint32{0, rng.Uint32N(c.Offset + 1), 1<<32 - 1}[rng.IntN(3)]
			c.Stored, c.Size = c.Stored*rng.Uint32N(2), c.Size*rng.Uint32N(2)
		}
		r.Chunks = append(r.Chunks, c)
	}
	n := len(r.Chunks)
	for chunk := range n {
		r.Refs = append(r.Refs, uint32(chunk))
	}
	if rng.IntN(2) == 0 {
		rng.Shuffle(n, func(i, j int) { r.Refs[i], r.Refs[j] = r.Refs[j], r.Refs[i] })
	}
	for range rng.IntN(n + 1) {
		from := rng.IntN(len(r.Refs))
		run := slices.Clone(r.Refs[from:min(from+1+rng.IntN(6), len(r.Refs))])
		r.Refs = slices.Insert(r.Refs, []int{from, rng.IntN(len(r.Refs))}[rng.IntN(2)], run...)
	}
	return r, damaged
}

const ampleSpill = 1 << 40

func randomOptions(rng *rand.Rand, r *recipe.Recipe) planner.Options {
	total := int64(1)
	for _, c := range r.Chunks {
		total += int64(c.Stored)
	}
	some := func() int64 { return rng.Int64N(total) >> rng.IntN(6) }
	o := planner.Options{
		Order:     planner.Order(rng.IntN(3)),
		Memory:    []int64{0, some(), some(), some(), 4 * some(), 1<<63 - 1}[rng.IntN(6)],
		MaxGap:    []uint32{0, uint32(some()), 1<<32 - 1}[rng.IntN(3)],
		MaxRead:   []uint32{0, uint32(some())}[rng.IntN(2)],
		PackOrder: rng.IntN(3) == 0,
		Spill:     []int64{0, some(), ampleSpill}[rng.IntN(3)],
	}
	if rng.IntN(3) == 0 {
		share, staged := 1+rng.IntN(4), make([]bool, len(r.Chunks))
		for i := range staged {
			staged[i] = rng.IntN(share) == 0
		}
		o.Staged = func(chunk uint32) bool { return staged[chunk] }
	}
	return o
}

func TestEveryScheduleKeepsItsPromises(t *testing.T) {
	for _, policy := range planner.Policies() {
		t.Run(policy, func(t *testing.T) {
			seeds := uint64(1500)
			if policy == "adaptive" {
				seeds *= 8
			}
			for seed := range seeds {
				rng := rand.New(rand.NewPCG(seed, 1))
				r, damaged := randomRecipe(rng)
				o := randomOptions(rng, r)
				o.Policy = policy
				s, err := planner.Plan(r, o)
				if err == nil {
					err = (&audit{Recipe: r, Options: o, damaged: damaged}).check(s)
				}
				if err != nil {
					t.Fatalf("seed %d, %+v: %v", seed, o, err)
				}
			}
		})
	}
}

func TestFullPacksKeepThePromises(t *testing.T) {
	r := packed(5000, 1500)
	for _, policy := range planner.Policies() {
		for _, order := range []planner.Order{planner.AnyOrder, planner.Sequential, planner.Stream} {
			o := planner.Options{Order: order, Policy: policy, Memory: 6 << 20, MaxGap: 64 << 10, MaxRead: 1 << 20}
			s, err := planner.Plan(r, o)
			if err == nil {
				err = (&audit{Recipe: r, Options: o}).check(s)
			}
			if err != nil {
				t.Errorf("%+v: %v", o, err)
			}
		}
	}
}

// audit replays a schedule against the contract of the package.
type audit struct {
	*recipe.Recipe
	planner.Options
	damaged bool

	filled  []int
	held    []int64
	spilled map[uint32]bool
	fetched map[uint32]int // by chunk: repository reads that cover it
	totals  planner.Totals
}

func (a *audit) check(s *planner.Schedule) error {
	a.filled, a.held = make([]int, len(a.Refs)), make([]int64, len(a.Refs))
	a.spilled, a.fetched = map[uint32]bool{}, map[uint32]int{}
	reads := slices.Collect(s.Reads())
	for i, read := range reads {
		if i > 0 && !a.inOrder(reads[i-1], read) {
			return fmt.Errorf("read %+v follows %+v", read, reads[i-1])
		}
		if err := a.checkRead(read); err != nil {
			return fmt.Errorf("read %+v: %w", read, err)
		}
	}
	for p, ref := range a.Refs {
		if a.filled[p] != 1 {
			return fmt.Errorf("position %d is filled %d times", p, a.filled[p])
		}
		if a.held[p] > max(a.Memory, int64(a.Chunks[ref].Stored)) {
			return fmt.Errorf("%d bytes are held at position %d", a.held[p], p)
		}
	}
	a.totals.CacheHits = int64(len(a.Refs) - len(reads))
	return a.checkTotals(s.Totals())
}

func (a *audit) inOrder(x, y planner.Read) bool {
	if a.Order == planner.AnyOrder && a.PackOrder {
		return x.Container < y.Container || x.Container == y.Container && x.Offset <= y.Offset
	}
	return x.Due <= y.Due
}

func (a *audit) isStaged(chunk uint32) bool { return a.Staged != nil && a.Staged(chunk) }

func (a *audit) checkRead(read planner.Read) error {
	if len(read.Deliveries) == 0 {
		return fmt.Errorf("no deliveries")
	}
	for _, d := range read.Deliveries {
		if err := a.checkDelivery(read, d); err != nil {
			return fmt.Errorf("chunk %d: %w", d.Chunk, err)
		}
	}
	if read.Container == planner.Staged {
		return nil
	}
	a.totals.Requests++
	a.totals.Bytes += int64(read.Length)
	end := int64(read.Offset)
	for i, d := range read.Deliveries {
		c := a.Chunks[d.Chunk]
		gap := int64(c.Offset) - end
		if c.Container != read.Container || gap < 0 || gap > int64(a.MaxGap) || i == 0 && gap > 0 {
			return fmt.Errorf("chunk %d is misplaced", d.Chunk)
		}
		end += gap + int64(c.Stored)
	}
	if end != int64(read.Offset)+int64(read.Length) || a.MaxRead > 0 && read.Length > a.MaxRead && len(read.Deliveries) > 1 {
		return fmt.Errorf("wrong length")
	}
	for chunk, c := range a.Chunks {
		covered := c.Container == read.Container && c.Offset >= read.Offset && int64(c.Offset) < end
		delivered := slices.ContainsFunc(read.Deliveries, func(d planner.Delivery) bool { return d.Chunk == uint32(chunk) })
		if delivered || covered && !a.damaged && !a.isStaged(uint32(chunk)) {
			a.fetched[uint32(chunk)]++
		}
	}
	return nil
}

func (a *audit) checkDelivery(read planner.Read, d planner.Delivery) error {
	stored := int64(a.Chunks[d.Chunk].Stored)
	fromStage := read.Container == planner.Staged
	switch {
	case fromStage && !a.isStaged(d.Chunk) && !a.spilled[d.Chunk], !fromStage && a.isStaged(d.Chunk):
		return fmt.Errorf("wrong source")
	case d.Spill && (a.Order != planner.Stream || fromStage || a.spilled[d.Chunk]):
		return fmt.Errorf("wrongly spilled")
	case len(d.Now) > 0 && (a.Order == planner.Stream || a.Order == planner.Sequential && a.Policy != "adaptive"),
		len(d.Later) > 0 && a.Order == planner.AnyOrder:
		return fmt.Errorf("wrong kind of position")
	case len(d.Now)+len(d.Later) == 0 && !d.Spill:
		return fmt.Errorf("useless")
	case !slices.IsSorted(d.Later):
		return fmt.Errorf("positions out of order")
	}
	for _, p := range slices.Concat(d.Now, d.Later) {
		if a.Refs[p] != d.Chunk || p < read.Due {
			return fmt.Errorf("wrong position %d", p)
		}
		a.filled[p]++
	}
	for p := read.Due; len(d.Later) > 0 && p <= d.Later[len(d.Later)-1]; p++ {
		a.held[p] += stored
	}
	if d.Spill {
		a.spilled[d.Chunk] = true
	}
	if fromStage {
		a.totals.StagedBytes += stored
	}
	if a.Order == planner.Sequential {
		a.totals.EarlyWrites += int64(len(d.Now))
	}
	return nil
}

func (a *audit) checkTotals(got planner.Totals) error {
	once := a.Order != planner.Stream && a.Policy == "adaptive" || a.Order == planner.Stream && a.Spill == ampleSpill
	var spilled int64
	for chunk, c := range a.Chunks {
		a.totals.NeededBytes += int64(c.Stored)
		if a.spilled[uint32(chunk)] {
			spilled += int64(c.Stored)
		}
		if n := a.fetched[uint32(chunk)]; once && n > 1 {
			return fmt.Errorf("chunk %d is fetched %d times", chunk, n)
		}
	}
	if spilled > a.Spill {
		return fmt.Errorf("%d bytes are spilled", spilled)
	}
	if got != a.totals {
		return fmt.Errorf("totals are %+v, want %+v", got, a.totals)
	}
	return nil
}
