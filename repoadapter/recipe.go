package repoadapter

import "github.com/restic-rush/restic-rush/planner/recipe"

// Recipe is a recipe.Recipe with what ties its numbers to the repository.
type Recipe struct {
	recipe.Recipe
	Blobs      []Blob // by chunk
	Compressed []bool // by chunk
	Packs      []Pack // by container
}

// Recipe describes the output that consists of these blobs, in this order.
// Of a blob's copies it takes one from the cheapest source, in a pack that is needed anyway.
// Its cost follows the output, however large the index is.
func (ix *Index) Recipe(output []Blob) *Recipe {
	r := &Recipe{Blobs: make([]Blob, 0, min(len(output), ix.Len()))}
	r.Refs = make([]uint32, len(output))
	chunks := newNumbering(ix.Len(), len(output))
	for position, b := range output {
		chunk, fresh := chunks.number(uint32(b))
		if r.Refs[position] = chunk; fresh {
			r.Blobs = append(r.Blobs, b)
		}
	}

	r.Chunks, r.Compressed = make([]recipe.Chunk, len(r.Blobs)), make([]bool, len(r.Blobs))
	containers := newNumbering(int(ix.packCount()), len(r.Blobs))
	for chunk, b := range r.Blobs {
		chosen := ix.cheapest(b)
		if !containers.has(chosen.Pack) {
			for l := range ix.Copies(b) {
				if containers.has(l.Pack) && l.Size == chosen.Size && ix.Pack(l.Pack).from == ix.Pack(chosen.Pack).from {
					chosen = l
				}
			}
		}
		container, fresh := containers.number(chosen.Pack)
		if fresh {
			r.Packs = append(r.Packs, ix.Pack(chosen.Pack))
			r.Containers = append(r.Containers, r.Packs[container].End)
		}
		r.Chunks[chunk] = recipe.Chunk{Container: container, Offset: chosen.Offset, Stored: chosen.Stored, Size: chosen.Size}
		r.Compressed[chunk] = chosen.Compressed
	}
	return r
}

// numbering counts distinct keys in the order in which they come.
type numbering struct {
	dense  []uint32 // by key: its number plus one
	sparse map[uint32]uint32
	count  uint32
}

// newNumbering expects up to n keys, most of them below limit.
func newNumbering(limit, n int) *numbering {
	const denseIsCheaper = 8
	if limit/denseIsCheaper <= n {
		return &numbering{dense: make([]uint32, limit), sparse: map[uint32]uint32{}}
	}
	return &numbering{sparse: make(map[uint32]uint32, n)}
}

func (n *numbering) get(key uint32) uint32 {
	if key < uint32(len(n.dense)) {
		return n.dense[key]
	}
	return n.sparse[key]
}

func (n *numbering) has(key uint32) bool { return n.get(key) != 0 }

func (n *numbering) number(key uint32) (number uint32, fresh bool) {
	if known := n.get(key); known != 0 {
		return known - 1, false
	}
	if n.count++; key < uint32(len(n.dense)) {
		n.dense[key] = n.count
	} else {
		n.sparse[key] = n.count
	}
	return n.count - 1, true
}
