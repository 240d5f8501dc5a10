package repoadapter

import (
	"hash/maphash"
	"iter"
	"math"

	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
)

// Blob is a dense number for a blob, valid with the Index that gave it.
type Blob uint32

// NoBlob stands for a blob that the index does not have.
const NoBlob Blob = math.MaxUint32

// Location is one stored copy of a blob.
type Location struct {
	Pack       uint32 // see Index.Pack
	Offset     uint32
	Stored     uint32
	Size       uint32 // of the plaintext
	Compressed bool
}

const (
	treeFlag  = 1 << 31
	blockBits = 12
)

type indexEntry struct {
	id             ID
	pack           uint32 // with treeFlag
	offset, stored uint32
	expanded       uint32 // 0 unless compressed
}

// Pack is what the index tells about a pack file.
type Pack struct {
	ID ID
	// End is where the last indexed blob ends. The file is longer, by its header.
	End uint32

	treeBytes, treeEnd uint32
}

// Index locates blobs. It does not change, and is safe for concurrent use.
type Index struct {
	// Damaged lists the index files that could not be read. Their blobs count as missing.
	Damaged []error

	files []string
	packs []Pack
	// Entries lie in fixed blocks, so that growing never copies them.
	blocks []*[1 << blockBits]indexEntry
	count  uint32
	seed   maphash.Seed
	slots  []uint32 // open addressing: an entry's number plus one
	copies map[Blob][]Blob
}

func (ix *Index) entry(b Blob) *indexEntry { return &ix.blocks[b>>blockBits][b&(1<<blockBits-1)] }

func (ix *Index) add(e indexEntry) {
	if ix.count>>blockBits == uint32(len(ix.blocks)) {
		ix.blocks = append(ix.blocks, new([1 << blockBits]indexEntry))
	}
	*ix.entry(Blob(ix.count)) = e
	ix.count++

	pack, end := &ix.packs[e.pack&^treeFlag], e.offset+e.stored
	pack.End = max(pack.End, end)
	if e.pack&treeFlag != 0 {
		pack.treeBytes += e.stored
		pack.treeEnd = max(pack.treeEnd, end)
	}
}

// slot returns the table slot that holds the blob, or the free one where it belongs.
func (ix *Index) slot(id *ID, kind uint32) *uint32 {
	size := uint64(len(ix.slots))
	for i := maphash.Bytes(ix.seed, id[:]) >> 32 * size >> 32; ; i++ {
		if i == size {
			i = 0
		}
		if ix.slots[i] == 0 {
			return &ix.slots[i]
		}
		if e := ix.entry(Blob(ix.slots[i] - 1)); e.id == *id && e.pack&treeFlag == kind {
			return &ix.slots[i]
		}
	}
}

// seal builds the lookup table, once all entries are there.
func (ix *Index) seal() {
	ix.seed, ix.slots, ix.copies = maphash.MakeSeed(), make([]uint32, 2*uint64(ix.count)+1), map[Blob][]Blob{}
	for b := range Blob(ix.count) {
		e := ix.entry(b)
		slot := ix.slot(&e.id, e.pack&treeFlag)
		if first := Blob(*slot - 1); first == NoBlob {
			*slot = uint32(b) + 1
		} else if *ix.entry(first) != *e {
			ix.copies[first] = append(ix.copies[first], b)
		}
	}
}

// Data finds a data blob, or returns NoBlob.
func (ix *Index) Data(id ID) Blob { return Blob(*ix.slot(&id, 0) - 1) }

func (ix *Index) tree(id ID) Blob { return Blob(*ix.slot(&id, treeFlag) - 1) }

// ID is the hash of the blob's plaintext.
func (ix *Index) ID(b Blob) ID { return ix.entry(b).id }

// Locate returns the blob's first copy.
func (ix *Index) Locate(b Blob) Location {
	e := ix.entry(b)
	l := Location{Pack: e.pack &^ treeFlag, Offset: e.offset, Stored: e.stored, Size: e.expanded, Compressed: e.expanded != 0}
	if !l.Compressed {
		l.Size = e.stored - polyaes.Overhead
	}
	return l
}

// Copies yields every place where the blob is stored, the first copy first.
func (ix *Index) Copies(b Blob) iter.Seq[Location] {
	return func(yield func(Location) bool) {
		if !yield(ix.Locate(b)) {
			return
		}
		for _, other := range ix.copies[b] {
			if !yield(ix.Locate(other)) {
				return
			}
		}
	}
}

// DataBlobs yields every distinct data blob.
func (ix *Index) DataBlobs() iter.Seq[Blob] {
	return func(yield func(Blob) bool) {
		for _, slot := range ix.slots {
			if slot != 0 && ix.entry(Blob(slot-1)).pack&treeFlag == 0 && !yield(Blob(slot-1)) {
				return
			}
		}
	}
}

// Len is one more than the largest Blob.
func (ix *Index) Len() int { return int(ix.count) }

// Pack describes the pack of a Location.
func (ix *Index) Pack(number uint32) Pack { return ix.packs[number] }
