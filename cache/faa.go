package cache

import "github.com/restic-rush/restic-rush/planner/recipe"

// forwardAssembly gives all memory to a rolling assembly area.
func forwardAssembly(r *recipe.Recipe, memory int64) Loads {
	u := unitsOf(r, memory)
	return newAssembly(r, u.size).run(u.count, noStore{})
}

type noStore struct{}

func (noStore) find(uint32) (uint32, bool) { return 0, false }

func (noStore) offer(_, _ uint32) {}
