package ssd

import (
	"errors"
	"fmt"
	"os"

	"github.com/restic-rush/restic-rush/internal/base/plural"
)

// resident is a staged chunk, without its ID, to keep a million of them small.
type resident struct {
	offset, slot, stored uint32
	want                 int32   // its index among the wants, or noWant
	worth                float32 // by the rule; zero for a copy that nobody will read
	evict                bool
}

const noWant = -1

var errCannotShrink = errors.New("it is in use, or holds other files")

// inventory is a survey with the chunks of each segment, taken in order to change the stage.
type inventory struct {
	*survey
	stage    *Stage
	repacked int64 // the footprint of the segments that compaction made
	copied   Tally // the chunks in them
}

// takeInventory needs the stage's mutex. Segments that batches other than self read are pinned.
func (s *Stage) takeInventory(self *Batch) (*inventory, error) {
	own := map[string]bool{}
	for _, b := range s.batches {
		own[b.writer.author] = true
	}
	v, err := takeSurvey(s.root, own)
	if err != nil {
		return nil, err
	}
	for _, sh := range v.shelves {
		for _, b := range s.batches {
			sh.pinned = sh.pinned || b != self && b.reads[sh.segment]
		}
	}
	return &inventory{survey: v, stage: s}, nil
}

// judge completes a resident from its entry, and says what becomes of the entry.
type judge func(sh *shelf, e *entry, r *resident) verdict

// read fills the shelves. A segment that cannot be read counts as empty.
func (v *inventory) read(m *mapScanner, judge judge) {
	for _, sh := range v.shelves {
		if !sh.complete() {
			// A kill can leave chunks without a map, but never entries without chunks.
			if sh.slots > 1 && !sh.pinned {
				m.bad += int(sh.slots) - 1
				v.stage.report(damaged, fmt.Errorf("%q is missing or empty", sh.dataPath()))
			}
			continue
		}
		sh.residents = make([]resident, 0, min(sh.slots, maxChunk/recordSize))
		bad := m.bad
		err := m.scan(sh.segment, func(slot uint32, e *entry) verdict {
			sh.residents = append(sh.residents, resident{offset: e.offset, slot: slot, stored: e.stored, want: noWant})
			verdict := judge(sh, e, &sh.residents[len(sh.residents)-1])
			if verdict == erase {
				sh.residents = sh.residents[:len(sh.residents)-1]
			}
			return verdict
		})
		switch {
		case errors.Is(err, errDamaged):
			m.bad += int(sh.slots) - 1
			v.stage.report(damaged, err)
		case err != nil:
			v.stage.report(cannotRead, err)
		case m.bad > bad:
			v.stage.report(damaged, fmt.Errorf("%s in %q", plural.Of(m.bad-bad, "bad entry"), sh.mapPath()))
		}
	}
}

// sweep removes what holds nothing: stale claims, segments without a chunk, and
// other repositories' empty directories.
func (v *inventory) sweep() {
	for _, path := range v.staleClaims {
		_ = os.Remove(path) // a stale claim is harmless
	}
	for _, sh := range v.shelves {
		if !sh.pinned && len(sh.residents) == 0 {
			v.stage.report(cannotWrite, v.discard(sh))
		}
	}
	for _, dir := range v.dirs {
		if dir != v.stage.home && os.Remove(dir) == nil {
			v.used -= footprint(blockSize)
		}
	}
}

func (v *inventory) discard(sh *shelf) error {
	if v.stage.beforeRemoval != nil {
		v.stage.beforeRemoval()
	}
	if err := sh.remove(); err != nil {
		return err
	}
	v.used -= sh.footprint
	sh.footprint, sh.residents = 0, nil
	return nil
}

// movableRoom returns the load that fits once all segments that are not pinned are repacked.
func (v *inventory) movableRoom() int64 {
	room := v.stage.space.limit() - v.used + v.repacked
	for _, sh := range v.shelves {
		if !sh.pinned {
			room += sh.footprint
		}
	}
	// Compaction leaves a partly filled segment in each repository.
	return v.stage.space.capacity(room - int64(len(v.dirs))*segmentOverhead)
}

func (v *inventory) tally() Tally {
	t := v.copied
	for _, sh := range v.shelves {
		for _, r := range sh.residents {
			t.Add(r.stored)
		}
	}
	return t
}

// eachMovable visits the residents that may be evicted.
func (v *inventory) eachMovable(visit func(*resident)) {
	for _, sh := range v.shelves {
		if !sh.pinned {
			for i := range sh.residents {
				visit(&sh.residents[i])
			}
		}
	}
}
