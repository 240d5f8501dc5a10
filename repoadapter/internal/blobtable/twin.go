package blobtable

import (
	"errors"
	"fmt"
	"sync"
)

// SetTwin says how to make the table again, with Refill, if its file is cut or fails while it is in use.
// Slots that were given out must keep their meaning, which a table built in the usual way would not do.
// Call it before the table is shared.
func (t *Table) SetTwin(build func() (*Table, error)) {
	t.makeTwin = sync.OnceValues(func() (*Table, error) {
		t.Forget()
		twin, err := build()
		if err != nil {
			return nil, err
		} else if twin.Entries != t.Entries || twin.Packs != t.Packs {
			return nil, errors.New("its index files have changed")
		}
		twin.gone = t.gone
		return twin, nil
	})
}

// Refill gives each entry of the table the same slot in b. load must add one index file to b.
func (t *Table) Refill(b *Builder, load func(name string) error) error {
	gone := t.gone
	fillGaps := func() (err error) {
		for ; err == nil && len(gone) > 0 && gone[0].firstSlot == b.Entries && gone[0].firstPack == b.Packs; gone = gone[1:] {
			err = b.Add("", make([]ID, gone[0].endPack-gone[0].firstPack), make([]Entry, gone[0].endSlot-gone[0].firstSlot), 0)
		}
		return err
	}
	for _, source := range t.Sources {
		if err := fillGaps(); err != nil {
			return err
		} else if err := load(source.Name); err != nil {
			return err
		}
	}
	return fillGaps()
}

// twin answers for a table whose file is lost. Its callers have no way to fail, and no answer is better than a wrong one.
func (t *Table) twin() *Table {
	err := errors.New("it is a temporary file")
	if t.makeTwin != nil {
		var twin *Table
		if twin, err = t.makeTwin(); err == nil {
			return twin
		}
	}
	panic(fmt.Sprintf("the index has become unreadable on this machine's disk, and cannot be made again: %v; choose another --cache-dir", err))
}

// expect gives the file up for lost unless what was read from it is possible. A block is checked only
// once, and one that is overwritten after that decrypts to noise.
func (t *Table) expect(possible bool) bool {
	if !possible {
		t.body.lost.Store(true)
	}
	return possible
}

// record reads from the entries or the packs, which lie at the same offsets in a twin.
func (t *Table) record(buf []byte, at int64) (intact bool) {
	return t.body.read(buf, at) || t.body.lost.Load() && t.twin().record(buf, at)
}
