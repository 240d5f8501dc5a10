package cache

import "github.com/restic-rush/restic-rush/planner/recipe"

// containerLRU has one assembly buffer, and caches whole containers in the rest
// of memory. It evicts the least recently used.
func containerLRU(r *recipe.Recipe, memory int64) Loads {
	u := unitsOf(r, memory)
	return newAssembly(r, u.size).run(1, &containerStore{
		chunks:   r.Chunks,
		sizes:    footprints(r, membersOf(r)),
		loads:    make([]uint32, len(r.Containers)),
		recent:   newQueue(len(r.Containers)),
		capacity: u.bytes(u.count - 1),
	})
}

type containerStore struct {
	chunks   []recipe.Chunk
	sizes    []int64  // by container
	loads    []uint32 // by container
	recent   *queue
	capacity int64
}

func (s *containerStore) find(chunk uint32) (uint32, bool) {
	container := s.chunks[chunk].Container
	if !s.recent.has(container) {
		return 0, false
	}
	s.recent.push(container, s.sizes[container])
	return s.loads[container], true
}

func (s *containerStore) offer(missed, load uint32) {
	container := s.chunks[missed].Container
	s.loads[container] = load
	s.recent.admit(container, s.sizes[container], s.capacity)
}
