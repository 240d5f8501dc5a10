package ssd

import (
	"cmp"
	"errors"
	"slices"
)

// goal says how far a compaction goes.
type goal struct {
	must      int64 // reach this footprint at any cost
	wish      int64 // go on to this one while the allowance lasts
	allowance int64 // load that may be copied
}

// compactor frees room by copying what stays out of a segment and removing it.
type compactor struct {
	*inventory
	ceiling int64 // the footprint never passes it
	writers map[string]*writer
	// moved is told where a wanted chunk now is, which may be nowhere.
	moved  func(want int32, to place)
	buffer []byte
}

type victim struct {
	*shelf
	kept     int64 // load
	evicts   bool  // it holds a chunk that should go
	promised bool  // it holds a chunk that must not be lost
}

// compact works through the segments, those with the least to copy first.
func (v *inventory) compact(g goal, moved func(want int32, to place)) (err error) {
	c := compactor{inventory: v, ceiling: max(v.stage.space.size, v.used), writers: map[string]*writer{}, moved: moved}
	defer func() {
		for _, w := range c.writers {
			err = cmp.Or(err, w.close())
			v.repacked += w.footprint()
		}
	}()
	for _, t := range v.victims() {
		if v.used <= g.must && (v.used <= g.wish || t.kept > g.allowance) {
			break
		}
		if c.spares(t, g) {
			continue
		}
		g.allowance -= t.kept
		if err := c.repack(t.shelf); err != nil {
			return err
		}
	}
	return nil
}

// spares reports whether repacking a segment would lose too much or gain too little.
func (c *compactor) spares(t victim, g goal) bool {
	// Small segments are worth merging even when they hold no waste.
	tight := t.footprint-t.kept <= segmentOverhead && t.kept > c.stage.space.segment/2
	if fits := c.used+t.kept+2*segmentOverhead <= c.ceiling; !fits {
		return t.promised || tight && !t.evicts
	}
	return tight && c.used <= g.must
}

func (v *inventory) victims() []victim {
	var list []victim
	for _, sh := range v.shelves {
		if sh.pinned || sh.footprint == 0 {
			continue
		}
		t := victim{shelf: sh}
		for _, r := range sh.residents {
			if t.evicts = t.evicts || r.evict; !r.evict {
				t.kept += load(r.stored)
				t.promised = t.promised || r.worth == priceless
			}
		}
		list = append(list, t)
	}
	slices.SortStableFunc(list, func(a, b victim) int {
		return cmp.Compare(float64(a.kept)/float64(a.footprint), float64(b.kept)/float64(b.footprint))
	})
	return list
}

// repack removes a segment once the copies of what stays are written. A kill in
// between leaves two copies, and a later run ignores one.
func (c *compactor) repack(sh *shelf) error {
	w := c.writers[sh.dir]
	if w == nil {
		w = newWriter(sh.dir, c.stage.space)
		c.writers[sh.dir] = w
	}
	residents := sh.residents
	places, err := c.copyKept(sh, w)
	if err = cmp.Or(err, w.flush()); err == nil {
		err = c.discard(sh)
	}
	if err != nil {
		return err
	}
	for i, r := range residents {
		if places[i].segment != nil {
			c.copied.Add(r.stored)
		}
		if r.want != noWant {
			c.moved(r.want, places[i])
		}
	}
	return nil
}

// copyKept returns the new place of each resident. Those that cannot be read, or
// find no room under the ceiling, are lost.
func (c *compactor) copyKept(sh *shelf, w *writer) ([]place, error) {
	places := make([]place, len(sh.residents))
	if !slices.ContainsFunc(sh.residents, func(r resident) bool { return !r.evict }) {
		return places, nil
	}
	var files openFiles
	var writeErr error
	readErr := new(mapScanner).scan(sh.segment, func(slot uint32, e *entry) verdict {
		i, ok := slices.BinarySearchFunc(sh.residents, slot, func(r resident, slot uint32) int { return cmp.Compare(r.slot, slot) })
		if !ok || sh.residents[i].evict || writeErr != nil || c.used+load(e.stored)+segmentOverhead > c.ceiling {
			return leave
		}
		c.buffer = slices.Grow(c.buffer[:0], int(e.stored))[:e.stored]
		if err := files.readAt(sh.segment, c.buffer, e.offset); err != nil {
			c.stage.report(cannotRead, err)
			return leave
		}
		before := w.footprint()
		places[i], writeErr = w.append(e.id, e.history, c.buffer)
		c.used += w.footprint() - before
		return leave
	})
	c.stage.report(cannotRead, errors.Join(readErr, files.close()))
	return places, writeErr
}
