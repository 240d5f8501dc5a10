package planner

import (
	"cmp"
	"slices"
)

// stagedBatch is the size at which a read from the stage is closed.
const stagedBatch = 1 << 20

// batchLimit leaves most of a small budget to chunks that are costly to fetch.
func (b *builder) batchLimit() int64 { return min(stagedBatch, b.Memory/8) }

// stageRoom returns the memory set aside for chunks that the stage already has.
func (b *builder) stageRoom() (room int64) {
	if b.Order == AnyOrder {
		return 0
	}
	for chunk, staged := range b.staged {
		if staged {
			room = max(room, b.stored(uint32(chunk)), b.batchLimit())
		}
	}
	return room
}

// addStagedOnce reads each staged chunk once, in the order of first use.
func (b *builder) addStagedOnce() {
	if len(b.uses) == len(b.Refs) {
		return
	}
	first := make([]uint32, len(b.Chunks))
	for p, ref := range slices.Backward(b.Refs) {
		first[ref] = uint32(p)
	}
	var positions []uint32
	key := make([]uint32, len(b.Refs))
	for p, ref := range b.Refs {
		if b.staged[ref] {
			positions, key[p] = append(positions, uint32(p)), first[ref]
		}
	}
	at := len(b.out.positions)
	b.out.positions = append(b.out.positions, sortByKey(positions, key)...)
	for size := int64(stagedBatch); at < len(b.out.positions); {
		if size >= stagedBatch {
			b.startRead(span{container: Staged})
			size = 0
		}
		size += b.stored(b.Refs[b.out.positions[at]])
		at = b.addDelivery(at, len(b.out.positions))
	}
}

// addStagedInTime adds the reads of staged chunks, which take what the policy
// leaves of memory, and of spilled ones, given their loads in fromStage.
func (b *builder) addStagedInTime(policyMemory int64, fromStage []uint32) {
	if len(b.uses) == len(b.Refs) && fromStage == nil {
		return
	}
	batch := batch{builder: b, member: make([]bool, len(b.Chunks))}
	var spilled []uint32
	for p, ref := range b.Refs {
		if b.staged[ref] {
			batch.add(uint32(p), b.batchLimit())
			continue
		}
		// A batch may yet grow, and must then still fit beside this chunk.
		if max(batch.size, b.batchLimit()) > b.Memory-max(policyMemory, b.stored(ref)) {
			batch.flush()
		}
		if fromStage != nil && b.deferred[p] {
			spilled = append(spilled, uint32(p))
		}
	}
	batch.flush()
	for spilled = sortByKey(spilled, fromStage); len(spilled) > 0; {
		n := runLength(spilled, fromStage)
		batch.addLoad(spilled[:n])
		spilled = spilled[n:]
	}
}

// batch gathers ascending positions into one read from the stage.
type batch struct {
	*builder
	member    []bool // by chunk
	positions []uint32
	size      int64
}

// addLoad serves the positions of one load. Its batches follow one another, so
// they never hold a chunk twice.
func (b *batch) addLoad(positions []uint32) {
	for _, p := range positions {
		b.add(p, stagedBatch)
	}
	b.flush()
}

func (b *batch) add(p uint32, limit int64) {
	if ref := b.Refs[p]; !b.member[ref] {
		if b.size+b.stored(ref) > limit {
			b.flush()
		}
		b.member[ref] = true
		b.size += b.stored(ref)
	}
	b.positions = append(b.positions, p)
}

func (b *batch) flush() {
	if len(b.positions) == 0 {
		return
	}
	slices.SortFunc(b.positions, func(p, q uint32) int {
		return cmp.Or(cmp.Compare(b.Refs[p], b.Refs[q]), cmp.Compare(p, q))
	})
	at := len(b.out.positions)
	b.out.positions = append(b.out.positions, b.positions...)
	b.startRead(span{container: Staged})
	for at < len(b.out.positions) {
		b.member[b.Refs[b.out.positions[at]]] = false
		at = b.addDelivery(at, len(b.out.positions))
	}
	b.positions, b.size = b.positions[:0], 0
}
