package cache

import (
	"cmp"
	"iter"
	"slices"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// chunkLRU has one assembly buffer, and caches every chunk of each container
// read in the rest of memory. It evicts the least recently used.
func chunkLRU(r *recipe.Recipe, memory int64) Loads {
	u := unitsOf(r, memory)
	if u.count == 1 {
		return forwardAssembly(r, memory)
	}
	c := contentsOf(r)
	return newAssembly(r, u.size).run(1, &lruStore{
		contents: c,
		loads:    make([]uint32, c.entries()),
		recent:   newQueue(c.entries()),
		capacity: u.bytes(u.count - 1),
	})
}

type lruStore struct {
	contents
	loads    []uint32 // by entry
	recent   *queue
	capacity int64
}

func (s *lruStore) find(chunk uint32) (uint32, bool) {
	if !s.recent.has(chunk) {
		return 0, false
	}
	s.recent.push(chunk, int64(s.Chunks[chunk].Stored))
	return s.loads[chunk], true
}

func (s *lruStore) offer(missed, load uint32) {
	for entry, size := range s.around(missed) {
		s.loads[entry] = load
		s.recent.admit(entry, size, s.capacity)
	}
}

// contents lists what a cache that knows no future takes from a container. An
// entry is a chunk of the recipe, or all of one container's other bytes.
type contents struct {
	*recipe.Recipe
	members members
	needed  []int64
}

func contentsOf(r *recipe.Recipe) contents {
	m := membersOf(r)
	for container := range r.Containers {
		slices.SortStableFunc(m.of(uint32(container)), func(x, y uint32) int {
			return cmp.Compare(r.Chunks[x].Offset, r.Chunks[y].Offset)
		})
	}
	return contents{r, m, neededBytes(r, m)}
}

func (c contents) entries() int { return len(c.Chunks) + len(c.Containers) }

// around yields the entries of a missed chunk's container with their sizes: the
// other bytes, the chunks by offset, and last the missed one, as it is in use.
func (c contents) around(missed uint32) iter.Seq2[uint32, int64] {
	return func(yield func(uint32, int64) bool) {
		container := c.Chunks[missed].Container
		other := int64(c.Containers[container]) - c.needed[container]
		if other > 0 && !yield(uint32(len(c.Chunks))+container, other) {
			return
		}
		for _, chunk := range c.members.of(container) {
			if chunk != missed && !yield(chunk, int64(c.Chunks[chunk].Stored)) {
				return
			}
		}
		yield(missed, int64(c.Chunks[missed].Stored))
	}
}
