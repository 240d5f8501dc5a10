package blobtable

import (
	"iter"
	"os"
	"sort"
)

// Table finds entries by ID or by slot. It does not change, and is safe for concurrent use.
//
// Each block of a file is checked when it is first read. So Find and Entry can meet corruption, but what
// they have given stays readable.
type Table struct {
	footer
	body *body
	path string // if it is kept
	gone []span // sorted

	makeTwin func() (*Table, error) // nil if there is no way
}

// span is the entries and packs of an index file.
type span struct{ firstSlot, endSlot, firstPack, endPack uint32 }

func newTable(f footer, b *body) *Table { return &Table{footer: f, body: b} }

// Len is one more than the largest slot.
func (t *Table) Len() uint32 { return t.Entries }

// PackCount is one more than the largest pack number.
func (t *Table) PackCount() uint32 { return t.Packs }

// Current returns the index files that the table answers for.
func (t *Table) Current() []Source { return t.Sources }

// OnDisk is false for a table in memory.
func (t *Table) OnDisk() bool { return t.body.plain == nil }

// Find passes each slot of a blob to yield, in rising order, until that returns false.
// If it meets corruption it stops, and returns false.
func (t *Table) Find(id *ID, tree bool, yield func(slot uint32) bool) (intact bool) {
	var from uint32
	for !t.find(id, tree, &from, yield) {
		if !t.body.lost.Load() {
			return false
		}
		t = t.twin()
	}
	return true
}

// find leaves out the slots before from, and moves that past each one that it passes on.
func (t *Table) find(id *ID, tree bool, from *uint32, yield func(slot uint32) bool) (intact bool) {
	hash := t.Seed.hash(id)
	var bounds [2 * startSize]byte
	if !t.body.read(bounds[:], t.startsAt()+int64(hash>>(32-t.Bits))*startSize) {
		return false
	}
	next, end := le.Uint32(bounds[:]), le.Uint32(bounds[startSize:])
	if !t.expect(next <= end && end <= t.Entries) {
		return false
	}
	var buffer [maxRead]byte
	for ; next < end; next += maxRead / cellSize {
		cells := buffer[:min(end-next, maxRead/cellSize)*cellSize]
		if !t.body.read(cells, t.cellsAt()+int64(next)*cellSize) {
			return false
		}
		for ; len(cells) > 0; cells = cells[cellSize:] {
			slot := le.Uint32(cells)
			if !t.expect(slot < t.Entries) {
				return false
			} else if le.Uint32(cells[4:]) != hash || slot < *from || t.Gone(slot) {
				continue
			}
			e, intact := t.Entry(slot)
			if !intact || e.ID == *id && e.Tree == tree && !yield(slot) {
				return intact
			}
			*from = slot + 1
		}
	}
	return true
}

// Gone tells whether a slot belongs to an index file that the table no longer answers for.
func (t *Table) Gone(slot uint32) bool {
	if len(t.gone) == 0 {
		return false
	}
	i := sort.Search(len(t.gone), func(i int) bool { return t.gone[i].endSlot > slot })
	return i < len(t.gone) && t.gone[i].firstSlot <= slot
}

// Entry reads a slot.
func (t *Table) Entry(slot uint32) (e Entry, intact bool) {
	var record [recordSize]byte
	intact = t.record(record[:], int64(slot)*recordSize)
	e = Entry{ID(record[:]), decodePlace(record[len(e.ID):])}
	if intact && !t.expect(e.Pack < t.Packs) {
		return t.twin().Entry(slot)
	}
	return e, intact
}

// ID is half of Entry, for a slot that was found intact.
func (t *Table) ID(slot uint32) ID {
	e, _ := t.Entry(slot)
	return e.ID
}

// Place is the other half.
func (t *Table) Place(slot uint32) Place {
	var record [recordSize - len(ID{})]byte
	intact := t.record(record[:], int64(slot+1)*recordSize-int64(len(record)))
	place := decodePlace(record[:])
	if intact && !t.expect(place.Pack < t.Packs) {
		return t.twin().Place(slot)
	}
	return place
}

// Pack reads a pack's record. These were all checked when the table was opened.
func (t *Table) Pack(number uint32) Pack {
	var r [recordSize]byte
	t.record(r[:], t.packsAt()+int64(number)*recordSize)
	return Pack{ID: ID(r[:]), End: le.Uint32(r[32:]), TreeBytes: le.Uint32(r[36:]), TreeEnd: le.Uint32(r[40:]), Length: le.Uint32(r[44:])}
}

// AllPacks yields the packs of the current index files, with their numbers.
func (t *Table) AllPacks() iter.Seq2[uint32, Pack] {
	return func(yield func(uint32, Pack) bool) {
		gone := t.gone
		for number := uint32(0); number < t.Packs; {
			if len(gone) > 0 && gone[0].firstPack == number {
				number, gone = gone[0].endPack, gone[1:]
			} else if yield(number, t.Pack(number)) {
				number++
			} else {
				return
			}
		}
	}
}

// restrict makes the table answer only for the wanted index files, and counts their entries.
func (t *Table) restrict(wanted func(name string) bool) (entries uint32) {
	var s span
	var current []Source
	for _, source := range t.Sources {
		s = span{s.endSlot, s.endSlot + source.Entries, s.endPack, s.endPack + source.Packs}
		if wanted(source.Name) {
			current, entries = append(current, source), entries+source.Entries
		} else {
			t.gone = append(t.gone, s)
		}
	}
	t.Sources = current
	return entries
}

// Forget removes the table from its store. It stays readable.
func (t *Table) Forget() {
	if t.path != "" {
		_ = os.Remove(t.path)
	}
}
