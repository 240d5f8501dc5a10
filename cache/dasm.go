package cache

import "github.com/restic-rush/restic-rush/planner/recipe"

// dasm is the dynamic adaptive forward assembly area of Tan, Li, Wu and Li. It
// restores in rounds. Each takes as many chunks as fit in memory together with
// all their containers, which sets the split between assembly area and
// container cache. A container stays cached only if the next round uses it.
func dasm(r *recipe.Recipe, memory int64) Loads {
	sizes := footprints(r, membersOf(r))
	loads := make(Loads, len(r.Refs))
	// By container: its latest load, and the latest round that had it in the cache.
	load, cachedIn := make([]uint32, len(r.Containers)), nevers(len(r.Containers))
	for p, round := 0, uint32(1); p < len(r.Refs); round++ {
		start := p
		for room := memory; p < len(r.Refs); p++ {
			c := r.Chunks[r.Refs[p]]
			if room -= assembled(c); cachedIn[c.Container] != round {
				room -= sizes[c.Container]
			}
			if room < 0 {
				break
			}
			if last := cachedIn[c.Container]; last != round && last != round-1 {
				load[c.Container] = uint32(p)
			}
			loads[p], cachedIn[c.Container] = load[c.Container], round
		}
		if p == start {
			for end := readThrough(r, p, memory); p < end; p++ {
				loads[p] = uint32(start)
			}
		}
	}
	return loads
}
