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
// Of a blob's copies it takes one in a pack that is needed anyway.
func (ix *Index) Recipe(output []Blob) *Recipe {
	r := &Recipe{Blobs: make([]Blob, 0, min(len(output), ix.Len()))}
	r.Refs = make([]uint32, len(output))
	chunkOf := make([]uint32, ix.count) // plus one
	for position, b := range output {
		if chunkOf[b] == 0 {
			r.Blobs = append(r.Blobs, b)
			chunkOf[b] = uint32(len(r.Blobs))
		}
		r.Refs[position] = chunkOf[b] - 1
	}

	r.Chunks, r.Compressed = make([]recipe.Chunk, len(r.Blobs)), make([]bool, len(r.Blobs))
	containerOf := make([]uint32, len(ix.packs)) // plus one
	for chunk, b := range r.Blobs {
		chosen := ix.Locate(b)
		if containerOf[chosen.Pack] == 0 {
			for l := range ix.Copies(b) {
				if containerOf[l.Pack] != 0 && l.Size == chosen.Size {
					chosen = l
				}
			}
		}
		if containerOf[chosen.Pack] == 0 {
			r.Packs = append(r.Packs, ix.packs[chosen.Pack])
			r.Containers = append(r.Containers, ix.packs[chosen.Pack].End)
			containerOf[chosen.Pack] = uint32(len(r.Packs))
		}
		r.Chunks[chunk] = recipe.Chunk{Container: containerOf[chosen.Pack] - 1, Offset: chosen.Offset, Stored: chosen.Stored, Size: chosen.Size}
		r.Compressed[chunk] = chosen.Compressed
	}
	return r
}
