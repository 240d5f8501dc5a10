package cache

import (
	"cmp"
	"math"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// Source says what reading costs. The zero value stands for whole containers,
// where only the number of loads counts.
type Source struct {
	RequestBytes int64 // this many bytes cost as much as one request
	MaxLoad      int64 // one request brings at most this many bytes; 0 means no limit
}

// Adaptive is the default policy. A load first keeps every chunk of its
// container that is ever needed again. When memory overflows, the policy cuts
// some load short, so that its container is loaded again at the cut. It takes
// the cut that frees the most bytes for the longest time at the least cost.
func Adaptive(r *recipe.Recipe, memory int64, source Source) Loads {
	a := newAdaptive(r, source)
	loads := make(Loads, len(r.Refs))
	for p, ref := range r.Refs {
		chunk := r.Chunks[ref]
		t := &a.tracks[chunk.Container]
		a.now, a.due, a.dueBytes = t.uses[t.at].time, chunk.Container, int64(chunk.Stored)
		if t.at == t.end {
			a.load(t, uint32(p), max(memory, a.dueBytes))
		}
		loads[p] = t.load
		a.consume(t, memory)
	}
	return loads
}

// cut ends a load before a slot, which leaves it holding kept bytes.
type cut struct {
	slot uint32
	kept int64
}

type adaptive struct {
	tracks   []track
	byteCost float64 // in requests
	maxLoad  int64
	held     int64
	cuts     *ranking // containers, by the score of their best cut
	changed  []uint32
	tried    []cut

	now      int64
	due      uint32 // the container of the current position
	dueBytes int64
}

func newAdaptive(r *recipe.Recipe, source Source) *adaptive {
	a := &adaptive{tracks: newTracks(r), cuts: newRanking(len(r.Containers))}
	a.maxLoad = cmp.Or(source.MaxLoad, math.MaxInt64)
	if source.RequestBytes > 0 {
		a.byteCost = 1 / float64(source.RequestBytes)
	}
	return a
}

// load reads the due container and cuts loads short until at most limit bytes are held.
func (a *adaptive) load(t *track, position uint32, limit int64) {
	t.load, t.loaded = position, a.now
	t.end, t.held = t.weights.cover(min(limit, max(a.maxLoad, a.dueBytes)))
	a.held += t.held
	a.markChanged(t)
	if a.held <= limit {
		return
	}
	for _, container := range a.changed {
		a.tracks[container].changed = false
		a.rank(container)
	}
	a.changed = a.changed[:0]
	for a.held > limit {
		container := a.cuts.best(a.score)
		a.shorten(&a.tracks[container], limit, a.cuts.runnerUp())
		a.rank(container)
	}
}

// shorten makes the best cut of the track just scored. It goes on to the deeper
// ones while they beat any other track's, which saves scoring it afresh for each.
func (a *adaptive) shorten(t *track, limit int64, rival float64) {
	for i := len(a.tried) - 1; ; i-- {
		a.held -= t.held - a.tried[i].kept
		t.end, t.held = a.tried[i].slot, a.tried[i].kept
		if i == 0 || a.held <= limit || a.scoreCut(t, a.tried[i-1]) <= rival {
			return
		}
	}
}

// consume moves the due chunk's weight on to its next use.
func (a *adaptive) consume(t *track, memory int64) {
	next := t.uses[t.at].next
	t.weights.add(t.at, -a.dueBytes)
	t.at++
	if next != never {
		t.weights.add(next, a.dueBytes)
	}
	if a.dueBytes > memory {
		t.end = min(t.end, next)
	}
	if next >= t.end {
		t.held -= a.dueBytes
		a.held -= a.dueBytes
	}
	a.markChanged(t)
}

func (a *adaptive) markChanged(t *track) {
	if !t.changed {
		t.changed = true
		a.changed = append(a.changed, a.due)
	}
}

// pinned returns the bytes of a container that no cut may free.
func (a *adaptive) pinned(container uint32) int64 {
	if container == a.due {
		return a.dueBytes
	}
	return 0
}

func (a *adaptive) rank(container uint32) {
	if a.tracks[container].held > a.pinned(container) {
		a.cuts.set(container, a.score(container))
	} else {
		a.cuts.remove(container)
	}
}

// cutsTried is the number of evenly spread cuts that score compares.
const cutsTried = 8

// score returns the gain for its cost of a container's best cut. It leaves that
// cut last in a.tried, after the deeper ones.
func (a *adaptive) score(container uint32) float64 {
	t, pinned := &a.tracks[container], a.pinned(container)
	var keep [cutsTried + 1]int64
	for i := range keep {
		keep[i] = pinned + (t.held-1-pinned)*int64(i)/cutsTried
	}
	slots, weights := t.weights.coverEach(keep, t.at, t.end)
	best, upToBest := -1.0, 0
	a.tried = a.tried[:0]
	for i, slot := range slots {
		if i > 0 && slot == slots[i-1] {
			continue
		}
		a.tried = append(a.tried, cut{slot, weights[i]})
	}
	for i, c := range a.tried {
		if score := a.scoreCut(t, c); score > best {
			best, upToBest = score, i+1
		}
	}
	a.tried = a.tried[:upToBest]
	return best
}

func (a *adaptive) scoreCut(t *track, c cut) float64 {
	freed := t.held - c.kept
	reload := t.uses[c.slot].time
	requests, unread := 1.0, t.uses[c.slot].unread
	if int(t.end) < len(t.uses) {
		// Another load is planned anyway. Bringing it forward costs the share
		// of this load's span that is given up.
		planned := t.uses[t.end].time
		requests = float64(planned-reload) / float64(planned-t.loaded)
		unread -= t.uses[t.end].unread
	}
	return float64(freed) * float64(reload-a.now) / (requests + float64(freed-unread)*a.byteCost)
}
