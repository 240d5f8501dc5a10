package blobtable

import (
	"cmp"
	"encoding/binary"
	"encoding/json"
	"math/bits"
	"math/rand/v2"
	"os"
	"slices"
)

const (
	// Cells are sorted in this many parts, one at a time.
	partBits = 8
	// runSize is how much of a part is gathered before it goes to the spool.
	runSize = 16 << 10
	// cellsInBucket is reached at most, on average.
	cellsInBucket = 4
)

// A pack's header has a row for each blob. It is sealed, and followed by its length.
const (
	HeaderOverhead = 32 + 4
	HeaderRow      = 1 + 4 + 32
	CompressedRow  = HeaderRow + 4
)

// Builder makes one table. It serves one goroutine at a time.
type Builder struct {
	footer
	body, tail, runs spool
	parts            [1 << partBits]part
}

type part struct {
	cells []byte
	runs  []int64 // where its earlier cells are spooled
}

// NewBuilder starts a table. It must be closed.
func (s *Store) NewBuilder() *Builder {
	b := &Builder{body: spool{Store: s, named: s.Keep}, tail: spool{Store: s}, runs: spool{Store: s}}
	for i := range b.Seed {
		b.Seed[i] = rand.Uint64()
	}
	return b
}

// Len counts the entries so far.
func (b *Builder) Len() int { return int(b.Entries) }

// Add takes the content of one index file. The entries' pack numbers point into packs.
func (b *Builder) Add(name string, packs []ID, entries []Entry, refused int) error {
	sums := make([]Pack, len(packs))
	for i := range entries {
		e := &entries[i]
		sums[e.Pack].count(e.Place)
		pack := b.Packs + e.Pack
		if e.Tree {
			pack |= treeFlag
		}
		b.body.pending = appendRecord(b.body.pending, &e.ID, pack, e.Offset, e.Stored, e.Expanded)
		b.body.drain()
		b.addCell(b.Seed.hash(&e.ID))
	}
	for i, p := range sums {
		b.tail.pending = appendRecord(b.tail.pending, &packs[i], p.End, p.TreeBytes, p.TreeEnd, p.Length+HeaderOverhead)
		b.tail.drain()
	}
	b.Packs += uint32(len(packs))
	b.Sources = append(b.Sources, Source{Name: name, Entries: uint32(len(entries)), Packs: uint32(len(packs)), Refused: refused})
	return b.err()
}

func (b *Builder) err() error { return cmp.Or(b.body.err, b.tail.err, b.runs.err) }

func (p *Pack) count(blob Place) {
	end := blob.Offset + blob.Stored
	p.End = max(p.End, end)
	if blob.Tree {
		p.TreeBytes, p.TreeEnd = p.TreeBytes+blob.Stored, max(p.TreeEnd, end)
	}
	if blob.Expanded == 0 {
		p.Length += blob.Stored + HeaderRow
	} else {
		p.Length += blob.Stored + CompressedRow
	}
}

func (b *Builder) addCell(hash uint32) {
	p := &b.parts[hash>>(32-partBits)]
	p.cells = le.AppendUint32(le.AppendUint32(p.cells, b.Entries), hash)
	b.Entries++
	if len(p.cells) == runSize {
		p.runs = append(p.runs, b.runs.size())
		b.runs.pending, p.cells = append(b.runs.pending, p.cells...), p.cells[:0]
		b.runs.drain()
	}
}

// Finish returns the table. If it is large and the store keeps tables, later runs find it there.
func (b *Builder) Finish() (*Table, error) {
	b.Bits = uint(max(bits.Len32(b.Entries/cellsInBucket), partBits))
	b.body.pending = slices.Grow(b.body.pending, min(b.Len(), writeSize/cellSize)*cellSize)
	b.sortCells()
	for at, end := int64(0), b.tail.size(); at < end && b.err() == nil; at += writeSize {
		b.tail.readAt(b.body.extend(int(min(writeSize, end-at))), at)
		b.body.drain()
	}
	if err := b.err(); err != nil {
		return nil, err
	} else if b.body.file == nil {
		return newTable(b.footer, &body{plain: b.body.pending}), nil
	}
	table, err := b.seal()
	b.body.fail(err)
	return table, b.body.err
}

// extend adds n bytes for the caller to fill.
func (s *spool) extend(n int) []byte {
	s.pending = slices.Grow(s.pending, n)[:len(s.pending)+n]
	return s.pending[len(s.pending)-n:]
}

// sortCells is a counting sort. It is stable, so the first copy of a blob is found first.
func (b *Builder) sortCells() {
	var cells []byte
	var done uint32
	next := make([]uint32, 1<<(b.Bits-partBits))
	bucket := func(cell []byte) *uint32 { return &next[le.Uint32(cell[4:])>>(32-b.Bits)&uint32(len(next)-1)] }
	for i := range b.parts {
		p := &b.parts[i]
		cells = slices.Grow(cells[:0], len(p.runs)*runSize+len(p.cells))[:len(p.runs)*runSize]
		for run, at := range p.runs {
			b.runs.readAt(cells[run*runSize:][:runSize], at)
		}
		cells = append(cells, p.cells...)
		clear(next)
		for cell := range slices.Chunk(cells, cellSize) {
			*bucket(cell)++
		}
		var count uint32
		for j, n := range next {
			b.tail.pending = le.AppendUint32(b.tail.pending, done+count)
			next[j], count = count, count+n
		}
		sorted := b.body.extend(len(cells))
		for cell := range slices.Chunk(cells, cellSize) {
			place := bucket(cell)
			copy(sorted[*place*cellSize:], cell)
			*place++
		}
		done += count
		b.body.drain()
		b.tail.drain()
	}
	b.tail.pending = le.AppendUint32(b.tail.pending, done)
}

// seal completes the file. It needs no sync: a block that a crash has spoilt fails its sum.
func (b *Builder) seal() (*Table, error) {
	s := &b.body
	if s.flush(len(s.pending)); s.err != nil {
		return nil, s.err
	}
	text, err := json.Marshal(b.footer)
	if err != nil {
		return nil, err
	}
	aead, nonce := s.salt.footerCipher(s.Secret)
	sealed := aead.Seal(nil, nonce, text, s.sums)
	end, err := binary.Append(slices.Concat(s.sums, sealed), le, trailer{s.salt, uint64(s.written), uint64(len(sealed)), [len(magic)]byte([]byte(magic))})
	if err != nil {
		return nil, err
	}
	if _, err := s.file.Write(end); err != nil {
		return nil, err
	}
	path := ""
	if s.Keep {
		path = s.pathFor(b.Sources)
		s.named = os.Rename(s.file.Name(), path) != nil
	}
	table, err := s.load(s.file, s.named)
	if err == nil {
		table.path, s.file = path, nil
	}
	return table, err
}

// Close removes all that the table does not need, or all if there is none.
func (b *Builder) Close() {
	b.body.discard()
	b.tail.discard()
	b.runs.discard()
}
