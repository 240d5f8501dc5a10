package planner

import (
	"math"
	"slices"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// layout is a recipe seen from the repository's side.
type layout struct {
	*recipe.Recipe
	staged []bool   // by chunk
	placed []uint32 // the chunks to fetch, by container and offset
	// uses holds the positions of the placed chunks, chunk after chunk, ascending for each.
	uses []uint32
}

func newLayout(r *recipe.Recipe, isStaged func(uint32) bool) layout {
	l := layout{Recipe: r, staged: make([]bool, len(r.Chunks))}
	if isStaged != nil {
		for chunk := range l.staged {
			l.staged[chunk] = isStaged(uint32(chunk))
		}
	}
	count := make([]uint32, len(r.Chunks))
	for _, ref := range r.Refs {
		if !l.staged[ref] {
			count[ref]++
		}
	}
	l.placed = sortByPlace(r, count)

	next, total := count, uint32(0)
	for _, chunk := range l.placed {
		next[chunk], total = total, total+count[chunk]
	}
	l.uses = make([]uint32, total, len(r.Refs))
	for p, ref := range r.Refs {
		if !l.staged[ref] {
			l.uses[next[ref]] = uint32(p)
			next[ref]++
		}
	}
	return l
}

// sortByPlace returns the chunks that have a count, by container and offset.
func sortByPlace(r *recipe.Recipe, count []uint32) []uint32 {
	end := make([]uint32, len(r.Containers))
	for chunk, c := range r.Chunks {
		if count[chunk] > 0 {
			end[c.Container]++
		}
	}
	placed := make([]uint32, countsToStarts(end))
	for chunk, c := range r.Chunks {
		if count[chunk] > 0 {
			placed[end[c.Container]] = uint32(chunk)
			end[c.Container]++
		}
	}
	var keys, spare []uint64
	from := uint32(0)
	for _, to := range end {
		group := placed[from:to]
		keys, from = slices.Grow(keys[:0], len(group)), to
		for _, chunk := range group {
			keys = append(keys, uint64(r.Chunks[chunk].Offset)<<32|uint64(chunk))
		}
		keys, spare = sortByHighWord(keys, spare)
		for i, key := range keys {
			group[i] = uint32(key)
		}
	}
	return placed
}

// sortByHighWord sorts keys whose low words ascend. It returns them and a spare
// slice. A radix sort is several times faster than comparing for a pack of small chunks.
func sortByHighWord(keys, spare []uint64) (_, _ []uint64) {
	if len(keys) < 64 {
		slices.Sort(keys)
		return keys, spare
	}
	spare = slices.Grow(spare[:0], len(keys))[:len(keys)]
	for shift, highest := 32, slices.Max(keys); highest>>shift > 0; shift += 8 {
		var next [256]uint32
		for _, key := range keys {
			next[byte(key>>shift)]++
		}
		countsToStarts(next[:])
		for _, key := range keys {
			spare[next[byte(key>>shift)]] = key
			next[byte(key>>shift)]++
		}
		keys, spare = spare, keys
	}
	return keys, spare
}

// countsToStarts replaces each count by the sum of those before it, and returns the total.
func countsToStarts(counts []uint32) (total uint32) {
	for i, n := range counts {
		counts[i], total = total, total+n
	}
	return total
}

// sortByKey returns the positions sorted by key, keeping the order of equals.
// A key is a position too.
func sortByKey(positions, key []uint32) []uint32 {
	next := make([]uint32, len(key))
	for _, p := range positions {
		next[key[p]]++
	}
	sorted := make([]uint32, countsToStarts(next), cap(positions))
	for _, p := range positions {
		sorted[next[key[p]]] = p
		next[key[p]]++
	}
	return sorted
}

// runLength returns how many of the leading positions have the same value in of.
func runLength(positions, of []uint32) int {
	n := 1
	for n < len(positions) && of[positions[n]] == of[positions[0]] {
		n++
	}
	return n
}

// span is a range of a container that grows chunk by chunk.
type span struct{ container, offset, length uint32 }

func spanOf(c recipe.Chunk) span { return span{c.Container, c.Offset, c.Stored} }

// extend adds c if the same request should fetch it. A damaged index can make
// chunks overlap; those never share a request.
func (s *span) extend(c recipe.Chunk, o *Options) bool {
	gap := int64(c.Offset) - int64(s.offset) - int64(s.length)
	length := int64(s.length) + gap + int64(c.Stored)
	if c.Container != s.container || gap < 0 || gap > int64(o.MaxGap) ||
		length > math.MaxUint32 || o.MaxRead > 0 && length > int64(o.MaxRead) {
		return false
	}
	s.length = uint32(length)
	return true
}

// extents returns the chunks with each extent as a container of its own, and
// the sizes of the extents.
func (l *layout) extents(o *Options) (chunks []recipe.Chunk, sizes []uint32) {
	chunks = make([]recipe.Chunk, len(l.Chunks))
	var s span
	for i, chunk := range l.placed {
		c := l.Chunks[chunk]
		if i == 0 || !s.extend(c, o) {
			s, sizes = spanOf(c), append(sizes, 0)
		}
		c.Container, c.Offset = uint32(len(sizes)-1), c.Offset-s.offset
		chunks[chunk], sizes[c.Container] = c, s.length
	}
	return chunks, sizes
}
