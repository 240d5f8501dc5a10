package cache

import (
	"github.com/dgraph-io/ristretto/v2"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// tinyLFU is chunkLRU with ristretto as the cache: TinyLFU admission and sampled
// LFU eviction. Ristretto samples at random, so the loads vary from run to run.
func tinyLFU(r *recipe.Recipe, memory int64) Loads {
	u := unitsOf(r, memory)
	if u.count == 1 {
		return forwardAssembly(r, memory)
	}
	c := contentsOf(r)
	cache, err := ristretto.NewCache(&ristretto.Config[uint32, uint32]{
		NumCounters:        10 * int64(c.entries()+1),
		MaxCost:            u.bytes(u.count - 1),
		BufferItems:        64,
		IgnoreInternalCost: true,
	})
	if err != nil {
		panic(err) // only for a size that is not positive
	}
	defer cache.Close()
	return newAssembly(r, u.size).run(1, lfuStore{c, cache})
}

type lfuStore struct {
	contents
	loads *ristretto.Cache[uint32, uint32] // by entry
}

func (s lfuStore) find(chunk uint32) (uint32, bool) { return s.loads.Get(chunk) }

func (s lfuStore) offer(missed, load uint32) {
	for entry, size := range s.around(missed) {
		s.loads.Set(entry, load, size)
	}
	s.loads.Wait()
}
