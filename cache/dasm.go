package cache

import "github.com/restic-rush/restic-rush/planner/recipe"

// dasm is the dynamic adaptive forward assembly area of Tan, Li, Wu and Li. It
// restores in rounds. Each takes as many chunks as fit in memory together with
// all their containers, which sets the split between assembly area and
// container cache. A container stays cached only if the next round uses it.
//
// The largest container of a round lies in the read buffer, which no policy pays for.
func dasm(r *recipe.Recipe, memory int64) Loads {
	sizes := footprints(r, membersOf(r))
	loads := make(Loads, len(r.Refs))
	// By container: its latest load, and the latest round that had it in the cache.
	load, cachedIn := make([]uint32, len(r.Containers)), nevers(len(r.Containers))
	for p, round := 0, uint32(1); p < len(r.Refs); round++ {
		var area, containers int64
		buffered := r.Chunks[r.Refs[p]].Container
		for start := p; p < len(r.Refs); p++ {
			c := r.Chunks[r.Refs[p]]
			var added int64
			if cachedIn[c.Container] != round {
				added = sizes[c.Container]
			}
			area += int64(c.Stored)
			if p > start && area+containers+added-max(sizes[buffered], added) > memory {
				break
			}
			if containers += added; added >= sizes[buffered] {
				buffered = c.Container
			}
			if last := cachedIn[c.Container]; last != round && last != round-1 {
				load[c.Container] = uint32(p)
			}
			loads[p], cachedIn[c.Container] = load[c.Container], round
		}
		if containers > memory { // even with the area written out, the cache has no room for it
			cachedIn[buffered] = never
		}
	}
	return loads
}
