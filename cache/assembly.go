package cache

import "github.com/restic-rush/restic-rush/planner/recipe"

// assembly is a forward assembly area: a row of container-sized buffers that
// slides over the output. Whatever is read or found in a cache is copied to all
// its places in the area at once. A place takes the chunk's stored size, which is
// what the engine holds.
type assembly struct {
	*recipe.Recipe
	loads      Loads    // never where the output is not filled yet
	buffers    []uint32 // the first position of each buffer, then the end of the output
	start, end uint32   // the positions that the area covers
	// next and nextInContainer link each position to the following one with the
	// same chunk, and with the same container.
	next, nextInContainer []uint32
	// By chunk: its first position that is not filled, and its last one that is.
	unfilled, lastFilled []uint32
}

// chunkStore is a cache behind an assembly area.
type chunkStore interface {
	// find returns the load that brought the chunk, if it is still cached.
	find(chunk uint32) (load uint32, ok bool)
	// offer presents the container of a missed chunk, which the area has already used.
	offer(missed, load uint32)
}

func newAssembly(r *recipe.Recipe, bufferSize int64) *assembly {
	a := &assembly{Recipe: r, loads: nevers(len(r.Refs)), lastFilled: nevers(len(r.Chunks))}
	a.unfilled, a.next = futureUses(r)
	a.nextInContainer = make([]uint32, len(r.Refs))
	upcoming := nevers(len(r.Containers))
	for p := len(r.Refs) - 1; p >= 0; p-- {
		container := r.Chunks[r.Refs[p]].Container
		a.nextInContainer[p], upcoming[container] = upcoming[container], uint32(p)
	}
	room := int64(-1)
	for p, ref := range r.Refs {
		size := int64(r.Chunks[ref].Stored)
		if size > room {
			a.buffers, room = append(a.buffers, uint32(p)), bufferSize
		}
		room -= size
	}
	a.buffers = append(a.buffers, uint32(len(r.Refs)))
	return a
}

func (a *assembly) cycles() int { return len(a.buffers) - 1 }

// border returns the first position of a buffer, which may lie past the output.
func (a *assembly) border(buffer int) uint32 { return a.buffers[min(buffer, a.cycles())] }

// run assembles the whole output in an area of a fixed width.
func (a *assembly) run(width int, store chunkStore) Loads {
	for buffer := range a.cycles() {
		a.cycle(buffer, width, store)
	}
	return a.loads
}

// cycle completes one buffer while the area is width buffers long. It returns
// how many containers it read and how many chunks the store gave.
func (a *assembly) cycle(buffer, width int, store chunkStore) (reads, hits int) {
	a.start, a.end = a.border(buffer), a.border(buffer+width)
	for p := a.start; p < a.border(buffer+1); p++ {
		if a.loads[p] != never {
			continue
		}
		if load, ok := store.find(a.Refs[p]); ok {
			a.place(a.Refs[p], load)
			hits++
			continue
		}
		for q := p; q < a.end; q = a.nextInContainer[q] {
			a.place(a.Refs[q], p)
		}
		store.offer(a.Refs[p], p)
		reads++
	}
	return reads, hits
}

// place copies a chunk to its empty places in the area.
func (a *assembly) place(chunk, load uint32) {
	if last := a.lastFilled[chunk]; last != never {
		load = max(load, a.loads[last]) // a cache may still have the copy from an older load
	}
	for p := a.unfilled[chunk]; p < a.end; p = a.next[p] {
		a.loads[p], a.lastFilled[chunk], a.unfilled[chunk] = load, p, a.next[p]
	}
}
