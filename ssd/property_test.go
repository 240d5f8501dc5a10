package ssd

import (
	"math/rand/v2"
	"os"
	"sync"
	"testing"
)

// randomWants draws a run's chunks from a pool in which a number has one size.
func randomWants(rng *rand.Rand, size int64) []Want {
	var wants []Want
	first := rng.IntN(300)
	for _, n := range rng.Perm(1 + rng.IntN(250)) {
		n += first
		sizes := [...]int64{40, 900, size / 400, size / 90, size / 200, 3000, size / 300, size / 25}
		w := chunk(n, uint32(sizes[n%len(sizes)])+uint32(n))
		w.Refs, w.Run = 1+rng.Uint32N(3), w.Stored<<rng.IntN(6)
		wants = append(wants, w)
	}
	return wants
}

// spillAll reserves random absent chunks up to the batch's room, and spills them.
func spillAll(t *testing.T, rng *rand.Rand, b *Batch, wants []Want) {
	t.Helper()
	var spills []int
	room := b.SpillRoom()
	for _, i := range rng.Perm(len(wants)) {
		if stored := int64(wants[i].Stored); !b.Has(i) && stored <= room {
			spills, room = append(spills, i), room-stored
		}
	}
	b.Reserve(spills)
	for _, i := range spills {
		if b.Spill(i, content(wants[i])); !reads(b, i, wants[i]) {
			t.Fatalf("spilled chunk %d of %d bytes does not read back", i, wants[i].Stored)
		}
	}
}

// watchSize checks the size each time the stage is about to remove a segment,
// which is when it is largest.
func watchSize(t *testing.T, o Options, s *Stage) {
	var once sync.Once
	s.beforeRemoval = func() {
		if used := diskUse(o.Dir); used > o.Size {
			once.Do(func() { t.Errorf("the stage took %d bytes, over its size of %d", used, o.Size) })
		}
	}
}

func TestRandomRunsKeepEveryPromise(t *testing.T) {
	for seed := range uint64(24) {
		rng := rand.New(rand.NewPCG(seed, 1))
		o := Options{Dir: t.TempDir(), Size: []int64{MinSize, 300 << 10, 1 << 20, 5 << 20}[seed%4]}
		for run := range 12 {
			o.Repository, o.Rule = ID{byte(rng.IntN(5) / 4)}, Rule(rng.IntN(3))
			s := open(t, o)
			watchSize(t, o, s)
			wants := randomWants(rng, o.Size)
			b := s.Expect(wants)
			if rng.IntN(2) == 0 {
				spillAll(t, rng, b, wants)
			}
			if rng.IntN(4) == 0 {
				other, more := open(t, o), randomWants(rng, o.Size)
				watchSize(t, o, other)
				consume(other.Expect(more), more)
				check(t, other.Close())
			}
			if got := consume(b, wants); got.bad > 0 {
				t.Fatalf("seed %d, run %d: %+v", seed, run, got)
			}
			for i, w := range wants {
				b.Spill(i, content(w)) // unreserved, so it may only take spare room
			}
			check(t, s.Close())
			withinSize(t, o)
		}
		check(t, os.RemoveAll(o.Dir))
	}
}

func TestSpillsDisplaceWhatTheRulePrefers(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 8 << 20}
	restore(t, o, chunks(1000, 3000, 4000))
	wants := append(chunks(0, 50, 200<<10), chunks(1000, 3000, 4000)[:100]...)
	s := open(t, o)
	b := s.Expect(wants)
	if room := b.SpillRoom(); room < 6<<20 || b.Admits(0) {
		t.Fatalf("room for %d bytes; a large chunk is admitted: %t", room, b.Admits(0))
	}
	spillAll(t, rand.New(rand.NewPCG(1, 1)), b, wants)
	if got := consume(b, wants); got != (outcome{hits: 100}) {
		t.Errorf("got %+v", got)
	}
	check(t, s.Close())
	withinSize(t, o)
}
