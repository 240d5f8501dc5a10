package planner

import (
	"github.com/restic-rush/restic-rush/cache"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

// minRequestBytes is the least that a request is taken to cost, in bytes read.
const minRequestBytes = 64 << 10

// planLoads lets a policy, or adaptive if it is nil, assign the positions to loads.
func (b *builder) planLoads(policy cache.Policy) {
	v := b.newView()
	var loads []uint32
	if policy == nil {
		loads = b.adaptiveLoads(v)
	} else {
		loads = v.loads(policy(v.recipe(b.Chunks, b.Containers), v.memory))
	}

	var fromStage []uint32
	switch {
	case b.Order == Sequential:
		b.writeEarly(v, loads)
	case b.Order == Stream && b.Spill > 0:
		fromStage = b.spill(loads)
	}
	b.addLoads(loads)
	if b.Order == AnyOrder {
		b.addStagedOnce()
	} else {
		b.addStagedInTime(v.memory, fromStage)
	}
}

// adaptiveLoads runs the adaptive policy with extents for containers, so that
// what it counts are requests.
func (b *builder) adaptiveLoads(v view) []uint32 {
	o := b.Options
	if v.memory < 2*int64(o.MaxRead) {
		o.MaxRead = 0 // memory cuts the loads anyway, and fixed borders would only add to that
	}
	source := cache.Source{RequestBytes: max(int64(b.MaxGap), minRequestBytes), MaxLoad: int64(b.MaxRead)}
	return v.loads(cache.Adaptive(v.recipe(b.extents(&o)), v.memory, source))
}

// view is the part of the output that a policy decides on. It leaves out staged
// chunks, and back-to-back repeats of a chunk that is too large to be held.
type view struct {
	all       []uint32 // the whole recipe's references
	refs      []uint32
	positions []uint32 // of refs in all; nil when nothing is left out
	memory    int64
}

func (b *builder) newView() view {
	v := view{all: b.Refs, refs: b.Refs, memory: max(b.Memory-b.stageRoom(), 0)}
	hidden := func(p int) bool {
		ref := b.Refs[p]
		return b.staged[ref] || p > 0 && b.Refs[p-1] == ref && b.stored(ref) > v.memory
	}
	shown := 0
	for p := range b.Refs {
		if !hidden(p) {
			shown++
		}
	}
	if shown == len(b.Refs) {
		return v
	}
	v.refs, v.positions = make([]uint32, 0, shown), make([]uint32, 0, shown)
	for p, ref := range b.Refs {
		if !hidden(p) {
			v.refs, v.positions = append(v.refs, ref), append(v.positions, uint32(p))
		}
	}
	return v
}

func (v view) recipe(chunks []recipe.Chunk, containers []uint32) *recipe.Recipe {
	return &recipe.Recipe{Containers: containers, Chunks: chunks, Refs: v.refs}
}

// loads translates a policy's answer to positions of the whole recipe.
func (v view) loads(loads cache.Loads) []uint32 {
	if v.positions != nil {
		for i, load := range loads {
			loads[i] = v.positions[load]
		}
	}
	return widen(v, loads)
}

// widen spreads values over the whole recipe. A hidden repeat gets the value
// of the position before it.
func widen[T any](v view, values []T) []T {
	if v.positions == nil {
		return values
	}
	wide := make([]T, len(v.all))
	i := 0
	for p := range wide {
		if i < len(v.positions) && v.positions[i] == uint32(p) {
			wide[p] = values[i]
			i++
		} else if p > 0 {
			wide[p] = wide[p-1]
		}
	}
	return wide
}
