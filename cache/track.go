package cache

import (
	"slices"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// track is the future of one container. A slot is an index into its uses.
type track struct {
	uses    []use
	weights fenwick // each chunk's stored size, at the slot of its next use
	held    int64   // the sum of weights before end
	at, end uint32  // the latest load still has to serve these slots
	load    uint32  // the position of that load
	loaded  int64   // and its time
	changed bool    // since it was last scored
}

// use repeats what the recipe knows, because a container's uses may lie far apart there.
type use struct {
	time   int64 // as on a clock
	unread int64 // stored bytes of the chunks first used at or after this slot
	stored uint32
	next   uint32 // the next slot with the same chunk
}

func newTracks(r *recipe.Recipe) []track {
	tracks := make([]track, len(r.Containers))
	var time int64
	for _, ref := range r.Refs {
		tracks[r.Chunks[ref].Container].at++
		time += ticks(r.Chunks[ref])
	}
	uses, weights := make([]use, len(r.Refs)), make(fenwick, len(r.Refs))
	for i := range tracks {
		t := &tracks[i]
		t.uses, uses = uses[:t.at], uses[t.at:]
		t.weights, weights = weights[:t.at], weights[t.at:]
	}
	firstSlot := nevers(len(r.Chunks))
	for _, ref := range slices.Backward(r.Refs) {
		chunk := r.Chunks[ref]
		t := &tracks[chunk.Container]
		t.at--
		time -= ticks(chunk)
		t.uses[t.at] = use{time: time, stored: chunk.Stored, next: firstSlot[ref]}
		firstSlot[ref] = t.at
	}
	for i := range tracks {
		tracks[i].weigh()
	}
	return tracks
}

// weigh puts each chunk's size at its first use.
func (t *track) weigh() {
	for slot, u := range slices.Backward(t.uses) {
		t.weights[slot] = int64(u.stored)
		if u.next != never {
			t.weights[u.next] = 0
		}
	}
	var unread int64
	for slot, weight := range slices.Backward(t.weights) {
		unread += weight
		t.uses[slot].unread = unread
	}
	t.weights.build()
}
