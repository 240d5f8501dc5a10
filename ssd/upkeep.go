package ssd

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
)

// Tally counts chunks and their stored bytes.
type Tally struct {
	Chunks int64 `json:"chunks"`
	Bytes  int64 `json:"bytes"`
}

// Add counts one chunk.
func (t *Tally) Add(stored uint32) {
	t.Chunks++
	t.Bytes += int64(stored)
}

// Status describes a stage directory.
type Status struct {
	Size         int64 // zero if the record of it is damaged
	Used         int64 // on disk, or claimed by running processes
	Repositories map[ID]Tally
}

// Inspect reads the maps in dir, without locking or changing anything. It fails
// with fs.ErrNotExist if dir is missing or empty.
func Inspect(dir string) (Status, error) {
	h, err := readMarker(dir)
	if err != nil && !errors.Is(err, errDamaged) {
		return Status{}, err
	}
	v, err := takeSurvey(dir, nil)
	if err != nil {
		return Status{}, err
	}
	status := Status{Size: h.size, Used: v.used, Repositories: map[ID]Tally{}}
	var m mapScanner
	for _, sh := range v.shelves {
		var id ID
		_, _ = hex.Decode(id[:], []byte(filepath.Base(sh.dir))) // the survey matched the name
		t := status.Repositories[id]
		// A segment that cannot be read holds nothing of use.
		_ = m.scan(sh.segment, func(_ uint32, e *entry) verdict { t.Add(e.stored); return leave })
		status.Repositories[id] = t
	}
	return status, nil
}

// Verify passes each chunk of the repository to good, from several goroutines,
// and drops those that it rejects. It returns what passed, and how many chunks
// were rejected, unreadable or lost with their map entries.
func (s *Stage) Verify(ctx context.Context, good func(id ID, stored []byte) bool) (passed Tally, bad int64, err error) {
	segments, bad, err := s.pinHome()
	if err != nil {
		return passed, bad, err
	}
	var mu sync.Mutex
	var g errgroup.Group
	g.SetLimit(runtime.GOMAXPROCS(0))
	for _, seg := range segments {
		g.Go(func() error {
			ok, failed, err := verifySegment(ctx, seg, good)
			mu.Lock()
			defer mu.Unlock()
			passed = Tally{Chunks: passed.Chunks + ok.Chunks, Bytes: passed.Bytes + ok.Bytes}
			bad += failed
			return err
		})
	}
	err = g.Wait()
	return passed, bad, err
}

// pinHome repairs the repository's maps, and keeps its segments until Close.
func (s *Stage) pinHome() (segments []segment, bad int64, err error) {
	err = s.change(func(v *inventory, _ uint32) error {
		v.shelves = slices.DeleteFunc(v.shelves, func(sh *shelf) bool { return sh.dir != s.home })
		m := mapScanner{repair: true}
		v.read(&m, func(*shelf, *entry, *resident) verdict { return leave })
		v.sweep()
		bad = int64(m.bad)
		b := s.newBatch(nil)
		b.reads = map[segment]bool{}
		for _, sh := range v.shelves {
			if len(sh.residents) > 0 {
				segments, b.reads[sh.segment] = append(segments, sh.segment), true
			}
		}
		s.batches = append(s.batches, b)
		if err := s.makeHome(); err != nil {
			return err
		}
		return b.claim.set(s.home, b.writer.author, 0)
	})
	return segments, bad, err
}

func verifySegment(ctx context.Context, seg segment, good func(ID, []byte) bool) (passed Tally, bad int64, err error) {
	var files openFiles
	var buffer []byte
	var eraseErr error
	err = new(mapScanner).scan(seg, func(slot uint32, e *entry) verdict {
		if ctx.Err() != nil {
			return leave
		}
		buffer = slices.Grow(buffer[:0], int(e.stored))[:e.stored]
		if files.readAt(seg, buffer, e.offset) == nil && good(e.id, buffer) {
			passed.Add(e.stored)
		} else if bad++; eraseErr == nil {
			eraseErr = seg.erase(slot)
		}
		return leave
	})
	return passed, bad, errors.Join(err, eraseErr, files.close(), ctx.Err())
}

// Prune removes the repository's chunks that keep rejects and second copies of the
// others, frees their room, and shrinks the stage to its size. It returns the
// chunks that went, of any repository. It fails while the repository's chunks are in use.
func (s *Stage) Prune(keep func(id ID, stored uint32) bool) (removed Tally, err error) {
	err = s.change(func(v *inventory, lastRun uint32) error {
		if slices.ContainsFunc(v.shelves, func(sh *shelf) bool { return sh.pinned && sh.dir == s.home }) {
			return fmt.Errorf("the stage %q is in use; try again when the other run has ended", s.root)
		}
		var before Tally
		seen := map[ID]struct{}{}
		v.read(&mapScanner{repair: true}, func(sh *shelf, e *entry, r *resident) verdict {
			before.Add(e.stored)
			if sh.dir == s.home {
				if _, again := seen[e.id]; again || !keep(e.id, e.stored) {
					return erase
				}
				seen[e.id] = struct{}{}
			}
			r.worth = worth(e.stored, e.history, lastRun)
			return leave
		})
		v.sweep()
		if v.used > s.space.size {
			v.choose(nil, nil)
		}
		err := v.compact(goal{must: s.space.size, allowance: v.used}, nil)
		after := v.tally()
		removed = Tally{Chunks: before.Chunks - after.Chunks, Bytes: before.Bytes - after.Bytes}
		if err == nil && v.used > s.space.size {
			return fmt.Errorf("the stage %q %s: %w", s.root, consequences[oversize], errCannotShrink)
		}
		return err
	})
	return removed, err
}

// change runs do on an inventory, under the directory's lock.
func (s *Stage) change(do func(v *inventory, lastRun uint32) error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	marker, err := s.lock()
	if err != nil {
		return fmt.Errorf("locking the stage %q: %w", s.root, err)
	}
	defer func() { _ = marker.Close() }()
	v, err := s.takeInventory(nil)
	if err != nil {
		return err
	}
	h, _ := readHeader(marker, markerMagic) // without it, all chunks only look older
	return do(v, h.runs)
}
