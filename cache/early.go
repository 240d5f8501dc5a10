package cache

import "github.com/restic-rush/restic-rush/planner/recipe"

// EarlyWrites is the adaptive policy for a sink that accepts writes out of
// order at a price. Each container is loaded once, at its first use. The result
// marks the positions that are written at that moment because their chunk
// cannot wait within memory: for each chunk, some last ones of its positions.
// The bound on memory is that of Loads.
func EarlyWrites(r *recipe.Recipe, memory int64) []bool {
	members := membersOf(r)
	w := newWaiting(r, members)
	early := make([]bool, len(r.Refs))
	loaded := make([]bool, len(r.Containers))
	for p, ref := range r.Refs {
		w.now = w.clock[p]
		if container := r.Chunks[ref].Container; !loaded[container] {
			loaded[container] = true
			for member := members.start[container]; member < members.start[container+1]; member++ {
				w.hold(member)
			}
		}
		member := w.member[ref]
		if early[p] = !w.ranks.has(member); early[p] {
			continue
		}
		c := &w.chunks[member]
		w.drop(member)
		for w.held > max(memory-int64(c.stored), 0) {
			w.drop(w.ranks.best(w.score))
		}
		if c.left--; c.left > 0 && int64(c.stored) <= memory {
			c.until = w.clock[w.next[p]]
			w.hold(member)
		}
	}
	return early
}

// waiting is the set of chunks in memory. It knows them by their place among the
// members, so that those of one container lie together.
type waiting struct {
	member    []uint32 // by chunk
	chunks    []waiter // by member
	clock     clock
	next      []uint32 // by position
	ranks     *ranking
	now, held int64
}

type waiter struct {
	until        int64 // its next use
	stored, left uint32
}

func newWaiting(r *recipe.Recipe, m members) *waiting {
	first, next := futureUses(r)
	w := &waiting{member: first, chunks: make([]waiter, len(m.chunks)), clock: storedClock(r), next: next, ranks: newRanking(len(m.chunks))}
	for member, chunk := range m.chunks {
		w.chunks[member] = waiter{until: w.clock[first[chunk]], stored: r.Chunks[chunk].Stored}
		w.member[chunk] = uint32(member) // in the room of its first use
	}
	for _, ref := range r.Refs {
		w.chunks[w.member[ref]].left++
	}
	return w
}

func (w *waiting) hold(member uint32) {
	w.held += int64(w.chunks[member].stored)
	w.ranks.set(member, w.score(member))
}

func (w *waiting) drop(member uint32) {
	w.held -= int64(w.chunks[member].stored)
	w.ranks.remove(member)
}

// score is the memory and time that a chunk takes until its next use, for each
// early write that dropping it would cause.
func (w *waiting) score(member uint32) float64 {
	c := w.chunks[member]
	return float64(c.stored) * float64(c.until-w.now) / float64(c.left)
}
