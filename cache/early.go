package cache

import "github.com/restic-rush/restic-rush/planner/recipe"

// EarlyWrites is the adaptive policy for a sink that accepts writes out of
// order at a price. Each container is loaded once, at its first use. The result
// marks the positions that are written at that moment because their chunk
// cannot wait within memory: for each chunk, some last ones of its positions.
// The bound on memory is that of Loads.
func EarlyWrites(r *recipe.Recipe, memory int64) []bool {
	w := newWaiting(r)
	early := make([]bool, len(r.Refs))
	loaded := make([]bool, len(r.Containers))
	members := membersOf(r)
	for p, ref := range r.Refs {
		w.now = w.clock[p]
		if container := r.Chunks[ref].Container; !loaded[container] {
			loaded[container] = true
			for _, chunk := range members.of(container) {
				w.hold(chunk)
			}
		}
		if early[p] = !w.ranks.has(ref); early[p] {
			continue
		}
		stored := int64(r.Chunks[ref].Stored)
		w.drop(ref)
		for w.held > max(memory-stored, 0) {
			w.drop(w.ranks.best(w.score))
		}
		w.upcoming[ref] = w.next[p]
		if w.left[ref]--; w.left[ref] > 0 && stored <= memory {
			w.hold(ref)
		}
	}
	return early
}

// waiting is the set of chunks in memory.
type waiting struct {
	chunks         []recipe.Chunk
	clock          clock
	next           []uint32 // by position
	upcoming, left []uint32 // by chunk: its next use, and how many remain
	ranks          *ranking
	now, held      int64
}

func newWaiting(r *recipe.Recipe) *waiting {
	n := len(r.Chunks)
	w := &waiting{chunks: r.Chunks, clock: storedClock(r), ranks: newRanking(n), left: make([]uint32, n)}
	w.upcoming, w.next = futureUses(r)
	for _, ref := range r.Refs {
		w.left[ref]++
	}
	return w
}

func (w *waiting) hold(chunk uint32) {
	w.held += int64(w.chunks[chunk].Stored)
	w.ranks.set(chunk, w.score(chunk))
}

func (w *waiting) drop(chunk uint32) {
	w.held -= int64(w.chunks[chunk].Stored)
	w.ranks.remove(chunk)
}

// score is the memory and time that a chunk takes until its next use, for each
// early write that dropping it would cause.
func (w *waiting) score(chunk uint32) float64 {
	return float64(w.chunks[chunk].Stored) * float64(w.clock[w.upcoming[chunk]]-w.now) / float64(w.left[chunk])
}
