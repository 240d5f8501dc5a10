package simulator

import (
	"math"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

func tinyRecipe(rng *rand.Rand) *recipe.Recipe {
	r := &recipe.Recipe{Containers: make([]uint32, 2+rng.IntN(2))}
	for range 3 + rng.IntN(6) {
		c := recipe.Chunk{Container: uint32(rng.IntN(len(r.Containers))), Stored: 1 + rng.Uint32N(4)}
		c.Offset, c.Size = r.Containers[c.Container], c.Stored
		r.Containers[c.Container] += c.Stored
		r.Chunks = append(r.Chunks, c)
	}
	for range 6 + rng.IntN(5) {
		r.Refs = append(r.Refs, uint32(rng.IntN(len(r.Chunks))))
	}
	return r
}

// everySchedule tries each set of positions as the loads. It reports the number of
// loads, and for each position the bytes held there and those that came there from before.
func everySchedule(r *recipe.Recipe, try func(loads int, held, waited []int64)) {
	n := len(r.Refs)
sets:
	for set := range uint(1) << n {
		held, waited := make([]int64, n), make([]int64, n)
		for p, ref := range r.Refs {
			c := r.Chunks[ref]
			held[p] += int64(c.Stored)
			for q := p; set>>q&1 == 0 || r.Chunks[r.Refs[q]].Container != c.Container; {
				waited[q] += int64(c.Stored)
				if q--; q < 0 {
					continue sets
				}
				if r.Refs[q] == ref {
					break
				}
				held[q] += int64(c.Stored)
			}
		}
		try(bits.OnesCount(set), held, waited)
	}
}

func TestTheBoundNeverExceedsTheFewestLoads(t *testing.T) {
	raised := 0
	for seed := range uint64(400) {
		rng := rand.New(rand.NewPCG(seed, 1))
		r, memory := tinyRecipe(rng), rng.Int64N(12)
		fewest, once := len(r.Refs), len(r.Refs)
		everySchedule(r, func(loads int, held, _ []int64) {
			once = min(once, loads)
			for p, ref := range r.Refs {
				if held[p] > max(memory, int64(r.Chunks[ref].Stored)) {
					return
				}
			}
			fewest = min(fewest, loads)
		})
		bound, err := leastLoads(t.Context(), r, memory)
		if err != nil || bound > int64(fewest) || bound < int64(once) {
			t.Fatalf("seed %d: got %d, %v; want from %d to %d", seed, bound, err, once, fewest)
		}
		if bound > int64(once) {
			raised++
		}
	}
	if raised < 100 {
		t.Errorf("memory raised the bound in only %d cases", raised)
	}
}

func TestTheCheapestScheduleIsFoundAtAnyPrices(t *testing.T) {
	const memory = 4
	for seed := range uint64(400) {
		rng := rand.New(rand.NewPCG(seed, 2))
		r, length := tinyRecipe(rng), 1+rng.Int64N(6)
		var borders []int
		var prices []float64
		var room int64
		for p, ref := range r.Refs {
			if room <= 0 {
				borders, prices, room = append(borders, p), append(prices, rng.Float64()/4), length
			}
			room -= int64(r.Chunks[ref].Stored)
		}
		want, wantOverdrawn := math.Inf(1), make([]float64, len(borders))
		everySchedule(r, func(loads int, _, waited []int64) {
			cost := float64(loads)
			for e, p := range borders {
				cost += prices[e] * float64(waited[p]-memory)
			}
			if cost < want {
				want = cost
				for e, p := range borders {
					wantOverdrawn[e] = float64(waited[p] - memory)
				}
			}
		})
		got, overdrawn := cutEpochs(r, memory, length).cheapest(prices)
		if math.Abs(got-want) > 1e-9 || !slices.Equal(overdrawn, wantOverdrawn) {
			t.Fatalf("seed %d: got %v with %v, want %v with %v", seed, got, overdrawn, want, wantOverdrawn)
		}
	}
}
