package repoadapter

import (
	"iter"
	"math"
	"sync"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
	"github.com/restic-rush/restic-rush/repoadapter/internal/blobtable"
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

// Pack is what the index tells about a pack file.
type Pack struct {
	ID ID
	// End is where the last indexed blob ends. The file is longer, by its header.
	End uint32

	treeBytes, treeEnd uint32
	from               *Repository
}

// Origin is the Options.Mirror of the repository that has the pack, or LostName for the top of that snapshot.
// It is empty for the repository's own packs.
func (p Pack) Origin() string { return p.from.origin }

// Index locates blobs. It is safe for concurrent use, and an answer that it has given stays true.
//
// It is a list of tables. Where one turns out to lack something, another is added: so Len can grow
// whenever an ID is looked up, as Trees.Load does.
type Index struct {
	// Damaged lists the index files that could not be read. Their blobs count as missing.
	Damaged []error

	repo     *Repository
	rescue   atomic.Pointer[rescue] // nil unless enabled
	files    []string
	parts    atomic.Pointer[[]*indexPart]
	growing  sync.Mutex
	rebuilds atomic.Int32
	failure  atomic.Pointer[error] // why a table could not be added
}

// indexPart is a table, with the numbers that its slots and packs have in the Index.
type indexPart struct {
	*blobtable.Table
	repo      *Repository
	kind      partKind
	firstBlob Blob
	firstPack uint32
	replace   sync.Once
}

// partKind tells what a table was made of.
type partKind uint8

const (
	indexFiles partKind = iota + 1
	packHeaders
	madeUp
)

func (ix *Index) tables() []*indexPart {
	if parts := ix.parts.Load(); parts != nil {
		return *parts
	}
	return nil
}

func (ix *Index) add(repo *Repository, table *blobtable.Table, kind partKind) error {
	ix.growing.Lock()
	defer ix.growing.Unlock()
	if uint64(ix.Len())+uint64(table.Len()) > maxIndexEntries {
		return errTooManyEntries
	}
	parts := ix.tables()
	parts = append(parts[:len(parts):len(parts)], &indexPart{Table: table, repo: repo, kind: kind, firstBlob: Blob(ix.Len()), firstPack: ix.packCount()})
	ix.parts.Store(&parts)
	return nil
}

// err tells why a blob that was not found may be there all the same.
func (ix *Index) err() error {
	if err := ix.failure.Load(); err != nil {
		return *err
	}
	return nil
}

func (ix *Index) fail(err error) {
	if err != nil {
		ix.failure.CompareAndSwap(nil, &err)
	}
}

// allParts includes those that are added on the way.
func (ix *Index) allParts(yield func(*indexPart) bool) {
	for i := 0; i < len(ix.tables()); i++ {
		if !yield(ix.tables()[i]) {
			return
		}
	}
}

// search passes each entry of a blob to yield, until that returns false.
func (ix *Index) search(id *ID, tree bool, yield func(Blob) bool) {
	more := true
	for p := range ix.allParts {
		intact := p.Find((*blobtable.ID)(id), tree, func(slot uint32) bool {
			more = yield(p.firstBlob + Blob(slot))
			return more
		})
		if !intact {
			ix.rebuild(p)
		} else if !more {
			return
		}
	}
}

func (ix *Index) find(id ID, tree bool) Blob {
	first := NoBlob
	ix.search(&id, tree, func(b Blob) bool {
		first = b
		return false
	})
	return first
}

// Data finds a data blob, or returns NoBlob.
func (ix *Index) Data(id ID) Blob { return ix.findNeeded(id, false) }

func (ix *Index) tree(id ID) Blob { return ix.findNeeded(id, true) }

func (ix *Index) slot(b Blob) (*indexPart, uint32) {
	parts := ix.tables()
	for b-parts[0].firstBlob >= Blob(parts[0].Len()) {
		parts = parts[1:]
	}
	return parts[0], uint32(b - parts[0].firstBlob)
}

// ID is the hash of the blob's plaintext.
func (ix *Index) ID(b Blob) ID {
	p, slot := ix.slot(b)
	return p.ID(slot)
}

// Locate returns the blob's first copy.
func (ix *Index) Locate(b Blob) Location {
	p, slot := ix.slot(b)
	e := p.Place(slot)
	l := Location{Pack: p.firstPack + e.Pack, Offset: e.Offset, Stored: e.Stored, Size: e.Expanded, Compressed: e.Expanded != 0}
	if !l.Compressed {
		l.Size = e.Stored - polyaes.Overhead
	}
	return l
}

// Copies yields every place where the blob is stored, the first copy first.
func (ix *Index) Copies(b Blob) iter.Seq[Location] {
	return func(yield func(Location) bool) {
		first := ix.Locate(b)
		if !yield(first) {
			return
		}
		p, slot := ix.slot(b)
		e, _ := p.Entry(slot)
		var seen map[storedAt]bool // Several index files may list the same copy.
		ix.search((*ID)(&e.ID), e.Tree, func(other Blob) bool {
			if other == b {
				return true
			} else if seen == nil {
				seen = map[storedAt]bool{ix.storedAt(first): true}
			}
			l := ix.Locate(other)
			at := ix.storedAt(l)
			known := seen[at]
			seen[at] = true
			return known || yield(l)
		})
	}
}

// storedAt is a Location that does not depend on which index file gave it.
type storedAt struct {
	packFile
	Location
}

func (ix *Index) storedAt(l Location) storedAt {
	pack := ix.Pack(l.Pack)
	l.Pack = 0
	return storedAt{packFile{pack.from, pack.ID}, l}
}

// DataBlobs yields every distinct data blob.
func (ix *Index) DataBlobs() iter.Seq[Blob] { return ix.distinct(false) }

func (ix *Index) distinct(tree bool) iter.Seq[Blob] {
	return func(yield func(Blob) bool) {
		for p := range ix.allParts {
			for slot := range p.Len() {
				b := p.firstBlob + Blob(slot)
				if e, intact := p.Entry(slot); !intact {
					ix.rebuild(p)
				} else if e.Tree == tree && ix.find(e.ID, tree) == b && !yield(b) {
					return
				}
			}
		}
	}
}

// Len is one more than the largest Blob so far.
func (ix *Index) Len() int {
	parts := ix.tables()
	if len(parts) == 0 {
		return 0
	}
	last := parts[len(parts)-1]
	return int(last.firstBlob) + int(last.Len())
}

func (ix *Index) packCount() uint32 {
	parts := ix.tables()
	if len(parts) == 0 {
		return 0
	}
	last := parts[len(parts)-1]
	return last.firstPack + last.PackCount()
}

// Pack describes the pack of a Location. One that several index files list has several numbers.
func (ix *Index) Pack(number uint32) Pack {
	parts := ix.tables()
	for number-parts[0].firstPack >= parts[0].PackCount() {
		parts = parts[1:]
	}
	return parts[0].describe(parts[0].Pack(number - parts[0].firstPack))
}

func (p *indexPart) describe(pack blobtable.Pack) Pack {
	return Pack{ID: pack.ID, End: pack.End, treeBytes: pack.TreeBytes, treeEnd: pack.TreeEnd, from: p.repo}
}

// allPacks yields the repository's own packs, with their numbers.
func (ix *Index) allPacks(yield func(uint32, Pack) bool) {
	for _, p := range ix.tables() {
		if p.repo != ix.repo {
			continue
		}
		for number, pack := range p.AllPacks() {
			if !yield(p.firstPack+number, p.describe(pack)) {
				return
			}
		}
	}
}
