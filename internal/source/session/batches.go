package session

import (
	"iter"
	"slices"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// plannedChunkBytes is about what the plan of a transfer takes for each chunk.
const plannedChunkBytes = 128

// Batches cuts chunks that may come in any order into outputs whose plans fit a window.
// The chunks of a pack stay together, so that this costs hardly a request.
func (s *Session) Batches(ix *repoadapter.Index, chunks []repoadapter.Blob) iter.Seq[[]repoadapter.Blob] {
	size := int(min(max(s.Tuning.Window/plannedChunkBytes, 1), 1<<30))
	if len(chunks) <= size {
		return slices.Chunk(chunks, size)
	}
	next := scratch.NewTable[uint32, uint32](s.Scratch) // by pack: first a count, and then a place in grouped
	var packs uint32
	for _, b := range chunks {
		pack := ix.Locate(b).Pack
		next.Set(pack, next.Get(pack)+1)
		packs = max(packs, pack+1)
	}
	var place uint32
	for pack := range packs {
		count := next.Get(pack)
		next.Set(pack, place)
		place += count
	}
	grouped := scratch.Make[repoadapter.Blob](s.Scratch, len(chunks))
	for _, b := range chunks {
		pack := ix.Locate(b).Pack
		grouped[next.Get(pack)] = b
		next.Set(pack, next.Get(pack)+1)
	}
	return slices.Chunk(grouped, size)
}
