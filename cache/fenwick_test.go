package cache

import (
	"math/rand/v2"
	"slices"
	"testing"
)

func TestCoversEqualAPlainSum(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 2000 {
		plain := make([]int64, 1+random.IntN(300))
		from := random.IntN(len(plain))
		to, total := from+1+random.IntN(len(plain)-from), int64(1)
		for i := from; i < len(plain); i++ {
			if plain[i] = random.Int64N(3) * random.Int64N(1<<32); i < to {
				total += plain[i]
			}
		}
		plain[from+random.IntN(to-from)]++
		f := fenwick(slices.Clone(plain))
		f.build()
		limits := [cutsTried + 1]int64{0, total - 1}
		for i := 2; i < len(limits); i++ {
			limits[i] = random.Int64N(total)
		}
		lengths, weights := f.coverEach(limits, uint32(from), uint32(to))
		for i, limit := range limits {
			length, weight := uint32(0), int64(0)
			for ; weight+plain[length] <= limit; length++ {
				weight += plain[length]
			}
			if l, w := f.cover(limit); l != length || w != weight || lengths[i] != length || weights[i] != weight {
				t.Fatalf("up to %d of %v: alone %d and %d, in step %d and %d, want %d and %d", limit, plain, l, w, lengths[i], weights[i], length, weight)
			}
		}
	}
}
