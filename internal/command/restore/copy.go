//go:build unix

package restore

import (
	"context"
	"sync"

	"github.com/restic-rush/restic-rush/internal/pipeline/chunkcheck"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// source is a local file that is read.
type source struct {
	dir       *dir
	name      string
	stat      *fsops.Stat // nil for a file that this run writes
	writtenAs *file       // that file
	handle    handle
}

func (r *restorer) openSource(s *source) (int, error) {
	return r.handles.acquire(&s.handle, func() (int, error) {
		if s.stat != nil {
			return r.openSame(s.dir, s.name, s.stat.Identity, fsops.OpenRead)
		}
		if s.writtenAs.beside {
			if fd, err := r.openIn(s.dir, s.dir.temporaryName(s.name), fsops.OpenRead); err == nil {
				return fd, nil
			}
		}
		return r.openIn(s.dir, s.name, fsops.OpenRead)
	})
}

// spot is where a local file is believed to hold a chunk.
type spot struct {
	source *source
	offset int64
}

// homes has a key for each wanted blob, and a source for those found on this machine.
type homes map[repoadapter.Blob]spot

type localCopy struct {
	to   need
	from spot
}

// matchedHomes finds wanted chunks among those that compared equal, which this run never overwrites.
func (r *restorer) matchedHomes(existing []*file, needs []need) homes {
	h := make(homes, len(needs))
	for _, n := range needs {
		h[n.blob()] = spot{}
	}
	for _, f := range existing {
		for n := range r.places(f) {
			if home, wanted := h[n.blob()]; wanted && home.source == nil && f.old.matches[n.chunk] {
				h[n.blob()] = spot{&f.old.source, n.offset}
			}
		}
	}
	return h
}

// copyLocal verifies and places chunks from local files, and returns the places where that failed.
func (r *restorer) copyLocal(ctx context.Context, copies []localCopy) (failed []need, err error) {
	if r.DryRun {
		return nil, nil
	}
	var mu sync.Mutex
	err = checkEach(ctx, r, r.checkMemory(1), copies, func(ctx context.Context, checker *chunkcheck.Checker, c localCopy) error {
		done := func(data []byte) error {
			if data != nil {
				r.reused.Add(int64(len(data)))
				return r.place(c.to, data, &c.from)
			}
			mu.Lock()
			defer mu.Unlock()
			failed = append(failed, c.to)
			return nil
		}
		fd, err := r.openSource(c.from.source)
		if err != nil {
			return done(nil)
		}
		defer r.handles.release(&c.from.source.handle)
		blob := c.to.blob()
		return checker.Check(ctx, fsops.Reader(fd), c.from.offset, r.index.Locate(blob).Size, r.index.ID(blob), done)
	})
	return inSnapshotOrder(failed), err
}
