package drill

import (
	"bytes"
	"cmp"
	"context"
	"crypto/subtle"
	"encoding/binary"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// fetchSample verifies this run's share of the distinct chunks.
func (d *drill) fetchSample(ctx context.Context, chunks []repoadapter.Blob, lost losses) error {
	path, r := d.SampleFile(d.session), d.newRotation()
	hadState, err := r.load(path)
	if err != nil {
		return err
	}
	d.inheritSuspects(r)
	draw := rand.Float64
	if d.draw != nil {
		draw = d.draw
	}
	sample := r.next(chunks, d.Sample, draw())
	start := time.Now()
	err = d.fetch(ctx, sample.chunks, lost)
	isSuspect := d.inDamagedPack()
	if err != nil {
		// A run that is cut short covers nothing, but the damage that it met stays known.
		r.suspect(sample.chunks, isSuspect)
	} else {
		d.recovered(sample.timeForTheRest(time.Since(start)))
		d.report.Sample = r.advance(sample, isSuspect)
		d.report.Sample.NoState = !hadState
	}
	if err := r.save(path); err != nil {
		d.report.Add(report.Error, err.Error()+"; the next drill would not know what this one has covered, so choose another --sample-state")
	}
	if err == nil {
		d.acquit(sample.chunks)
	}
	return err
}

// inDamagedPack tells the chunks that may have a bad copy, by what the session has seen.
func (d *drill) inDamagedPack() func(repoadapter.Blob) bool {
	damaged := map[repoadapter.ID]bool{}
	for _, damage := range d.session.Damage() {
		damaged[damage.Pack] = true
	}
	return func(b repoadapter.Blob) bool {
		for l := range d.index.Copies(b) {
			if damaged[d.index.Pack(l.Pack).ID] {
				return true
			}
		}
		return false
	}
}

// rotation remembers which chunks have been checked since it began. Each run
// raises the goal by its share, and checks new chunks until that much of the
// present data is covered. So the last run leaves nothing out, whatever has changed.
// Suspects are read in every run until they pass.
type rotation struct {
	sampleState
	index *repoadapter.Index
	blind func(repoadapter.ID) repoadapter.ID
}

// mark stands for a chunk in one pack, so that a chunk which a prune has moved is due again.
func (r *rotation) mark(b repoadapter.Blob) uint64 {
	id, pack := r.index.ID(b), r.index.Pack(r.index.Locate(b).Pack).ID
	subtle.XORBytes(id[:], id[:], pack[:])
	id = r.blind(id)
	return binary.LittleEndian.Uint64(id[:])
}

// name stands for a chunk wherever it is, so that a suspect stays one when its damage is copied.
func (r *rotation) name(b repoadapter.Blob) uint64 {
	id := r.blind(r.index.ID(b))
	return binary.LittleEndian.Uint64(id[:])
}

func (r *rotation) stored(b repoadapter.Blob) int64 { return int64(r.index.Locate(b).Stored) }

func has(sorted []uint64, number uint64) bool {
	_, found := slices.BinarySearch(sorted, number)
	return found
}

// sample is one run's chunks. The sizes are stored bytes.
type sample struct {
	chunks                []repoadapter.Blob
	bytes, covered, total int64
	goal                  Share
	isLast                bool // of its rotation
}

func (s *sample) timeForTheRest(took time.Duration) time.Duration {
	if s.bytes == 0 {
		return 0
	}
	return time.Duration(float64(took) * float64(s.total-s.bytes) / float64(s.bytes))
}

// next takes the suspects, and then a stretch of the due chunks that begins at start, from 0 to 1.
// With a random start every chunk has its chance in each run, even if the state is lost or never updated.
func (r *rotation) next(chunks []repoadapter.Blob, share Share, start float64) *sample {
	s := &sample{goal: min(r.goal+share, whole)}
	take := func(b repoadapter.Blob) { s.chunks, s.bytes = append(s.chunks, b), s.bytes+r.stored(b) }
	var due []repoadapter.Blob
	for _, b := range chunks {
		s.total += r.stored(b)
		switch {
		case len(r.suspects) > 0 && has(r.suspects, r.name(b)):
			take(b)
		case has(r.marks, r.mark(b)):
			s.covered += r.stored(b)
		default:
			due = append(due, b)
		}
	}
	if len(due) == 0 && len(r.marks) > 0 {
		r.goal, r.marks = 0, nil
		return r.next(chunks, share, start)
	}
	// Every run checks something new, even if chunks are large and earlier runs went past the goal.
	wanted := max(s.goal.of(s.total)-s.covered, s.bytes+1)
	for due = r.ring(due, int64(start*float64(s.total-s.covered-s.bytes))); s.bytes < wanted && len(due) > 0; due = due[1:] {
		take(due[0])
	}
	s.isLast = len(due) == 0
	return s
}

// ring puts chunks in the order of their packs, which makes for long reads, and moves the first skip bytes to the end.
func (r *rotation) ring(chunks []repoadapter.Blob, skip int64) []repoadapter.Blob {
	slices.SortFunc(chunks, func(a, b repoadapter.Blob) int {
		x, y := r.index.Locate(a), r.index.Locate(b)
		if x.Pack == y.Pack {
			return cmp.Compare(x.Offset, y.Offset)
		}
		p, q := r.index.Pack(x.Pack).ID, r.index.Pack(y.Pack).ID
		return bytes.Compare(p[:], q[:])
	})
	for i, b := range chunks {
		if skip -= r.stored(b); skip < 0 {
			return slices.Concat(chunks[i:], chunks[:i])
		}
	}
	return chunks
}

// suspect adds to the suspects.
func (r *rotation) suspect(chunks []repoadapter.Blob, isSuspect func(repoadapter.Blob) bool) {
	for _, b := range chunks {
		if isSuspect(b) {
			r.suspects = append(r.suspects, r.name(b))
		}
	}
	slices.Sort(r.suspects)
	r.suspects = slices.Compact(r.suspects)
}

// advance marks the chunks that passed, and begins a new rotation once all have been read.
func (r *rotation) advance(s *sample, isSuspect func(repoadapter.Blob) bool) *report.Sample {
	r.keepUnreadSuspects(s.chunks)
	r.suspect(s.chunks, isSuspect)
	for _, b := range s.chunks {
		if !isSuspect(b) {
			r.marks, s.covered = append(r.marks, r.mark(b)), s.covered+r.stored(b)
		}
	}
	if r.goal = s.goal; s.isLast {
		r.goal, r.marks = 0, nil
	}
	if s.total == 0 {
		return &report.Sample{Checked: 1, Covered: 1}
	}
	return &report.Sample{Checked: float64(s.bytes) / float64(s.total), Covered: float64(s.covered) / float64(s.total)}
}

// keepUnreadSuspects keeps those that the index still has, since a later snapshot may use them again.
func (r *rotation) keepUnreadSuspects(read []repoadapter.Blob) {
	if len(r.suspects) == 0 {
		return
	}
	unread := make(map[uint64]bool, len(r.suspects))
	for _, name := range r.suspects {
		unread[name] = true
	}
	for _, b := range read {
		delete(unread, r.name(b))
	}
	r.suspects = nil
	for b := repoadapter.Blob(0); len(unread) > 0 && int(b) < r.index.Len(); b++ {
		if name := r.name(b); unread[name] {
			r.suspects = append(r.suspects, name)
			delete(unread, name)
		}
	}
}
