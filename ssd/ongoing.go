package ssd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
)

// Ongoing is the stage for a run that learns what it needs bit by bit, as a mount does. It reads the
// maps once, and then fills the free room. Only Prefer evicts. It is safe for concurrent use.
type Ongoing struct {
	stage *Stage
	// moving is held by Prefer, which may move any chunk, and shared by all else.
	moving sync.RWMutex
	batch  *Batch // for its writer and its claim

	mu sync.Mutex
	// A key is the start of an ID. Should two be equal, one chunk fails the caller's check.
	spots map[uint64]spot
}

// spot has no segment while its chunk is being appended.
type spot struct {
	place
	stored uint32
}

func spotKey(id *ID) uint64 { return binary.LittleEndian.Uint64(id[:]) }

// Ongoing begins such a run, which ends with the stage's Close.
func (s *Stage) Ongoing() *Ongoing {
	o := &Ongoing{stage: s}
	o.Prefer(nil)
	return o
}

// Prefer makes room for wants as Expect does, and tells which of them are absent and have room now.
func (o *Ongoing) Prefer(wants []Want) (toFetch []int) {
	o.moving.Lock()
	defer o.moving.Unlock()
	s := o.stage
	s.mu.Lock()
	defer s.mu.Unlock()
	if old := o.batch; old != nil {
		s.report(cannotWrite, errors.Join(old.writer.close(), s.files.close()))
		old.claim.release()
		s.batches = slices.DeleteFunc(s.batches, func(b *Batch) bool { return b == old })
	}
	b := s.newBatch(wants)
	s.batches = append(s.batches, b)
	(&plan{stage: s, Batch: b}).settle()
	for i, st := range b.states {
		if st == admitted {
			toFetch = append(toFetch, i)
		}
	}
	b.wants, b.has, b.states, b.places, b.spare = nil, nil, nil, nil, b.claimed
	o.batch = b
	o.findSpots()
	return toFetch
}

// findSpots needs the stage's mutex. The batch's claim keeps other processes from moving what it finds.
func (o *Ongoing) findSpots() {
	o.spots = map[uint64]spot{}
	v, err := o.stage.takeInventory(o.batch)
	if err != nil {
		o.stage.report(cannotRead, err)
		return
	}
	v.shelves = slices.DeleteFunc(v.shelves, func(sh *shelf) bool { return sh.dir != o.stage.home })
	segments := map[*shelf]*segment{}
	for _, sh := range v.shelves {
		segments[sh] = new(sh.segment) // A pointer into the shelf would keep its residents alive.
	}
	v.read(&mapScanner{}, func(sh *shelf, e *entry, r *resident) verdict {
		o.spots[spotKey(&e.id)] = spot{place{segments[sh], e.offset, r.slot}, e.stored}
		return leave
	})
}

// Flush writes what is buffered, and returns what keeps the stage from storing more, other than a lack of room.
func (o *Ongoing) Flush() error {
	o.moving.RLock()
	defer o.moving.RUnlock()
	_, err := o.batch.Flush()
	return err
}

// Has reports whether the chunk is staged, with this length.
func (o *Ongoing) Has(w *Want) bool {
	o.moving.RLock()
	defer o.moving.RUnlock()
	return o.find(w).segment != nil
}

func (o *Ongoing) find(w *Want) place {
	o.mu.Lock()
	defer o.mu.Unlock()
	if at := o.spots[spotKey(&w.ID)]; at.stored == w.Stored {
		return at.place
	}
	return place{}
}

// Errand is a few chunks of an ongoing run. Its methods are those of a Batch.
type Errand struct {
	*Ongoing
	wants []Want
}

// Errand costs nothing, and need not be ended.
func (o *Ongoing) Errand(wants []Want) Errand { return Errand{o, wants} }

// Has reports whether the chunk is staged.
func (e Errand) Has(i int) bool { return e.Ongoing.Has(&e.wants[i]) }

// Admits reports whether Offer would try to keep the chunk.
func (e Errand) Admits(i int) bool { return !e.Has(i) }

// Read fills dst, which must have the stored length. The bytes are not verified.
func (e Errand) Read(i int, dst []byte) error {
	e.moving.RLock()
	defer e.moving.RUnlock()
	p, w := e.find(&e.wants[i]), e.batch.writer
	if p.segment == nil {
		return errAbsent
	} else if w.readBuffered(p, dst) {
		return nil
	}
	err := e.stage.files.readAt(*p.segment, dst, p.offset)
	e.stage.report(cannotRead, err)
	return err
}

// Drop forgets a chunk that turned out bad. A later Offer may replace it.
func (e Errand) Drop(i int) {
	e.moving.RLock()
	defer e.moving.RUnlock()
	p := e.find(&e.wants[i])
	if p.segment == nil {
		return
	}
	e.mu.Lock()
	delete(e.spots, spotKey(&e.wants[i].ID))
	e.mu.Unlock()
	if !e.batch.writer.wrote(*p.segment) {
		e.stage.report(damaged, fmt.Errorf("bad chunk in %q", p.segment.dataPath()))
	}
	e.stage.report(cannotWrite, errors.Join(e.batch.writer.flush(), p.segment.erase(p.slot)))
}

// Offer keeps a copy of a fetched chunk if there is room.
func (e Errand) Offer(i int, stored []byte) {
	e.moving.RLock()
	defer e.moving.RUnlock()
	w, b := &e.wants[i], e.batch
	if len(stored) != int(w.Stored) || w.Stored > maxChunk || b.Err() != nil || !e.beginAppend(w) {
		return
	}
	var p place
	var err error
	if b.takeSpare(load(w.Stored)) {
		p, err = b.writer.append(w.ID, history{lastRun: e.stage.now, uses: 1, refs: w.Refs, stretch: w.Run}, stored)
		e.stage.report(cannotWrite, err)
	} else {
		e.stage.report(full, errors.New("it has no free room left"))
	}
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.spots[spotKey(&w.ID)] = (spot{p, w.Stored}); p.segment == nil {
		delete(e.spots, spotKey(&w.ID))
	}
}

// Spill is Offer: an ongoing run reserves nothing.
func (e Errand) Spill(i int, stored []byte) { e.Offer(i, stored) }

// beginAppend is false if the chunk is there, or on its way.
func (o *Ongoing) beginAppend(w *Want) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	if at, ok := o.spots[spotKey(&w.ID)]; ok && at.stored == w.Stored {
		return false
	}
	o.spots[spotKey(&w.ID)] = spot{stored: w.Stored}
	return true
}
