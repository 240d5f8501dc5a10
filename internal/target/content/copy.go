//go:build unix

package content

import (
	"context"
	"sync"

	"github.com/restic-rush/restic-rush/internal/pipeline/chunkcheck"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// source is a local file that is read.
type source struct {
	dir  *place.Dir
	name string
	stat *fsops.Stat // nil for a file that this run writes
	// beside is set if such a file may still have its temporary name.
	beside bool
	// ours is set if its mode may be changed for a moment, to get at it.
	ours   bool
	handle place.Handle
}

// open returns a descriptor that is valid until the source's handle is released.
func (s *source) open(tree *place.Tree) (int, error) {
	return tree.Handles.Acquire(&s.handle, func() (int, error) {
		open := tree.FS.OpenRead
		if s.ours {
			open = s.dir.ReadOwn
		}
		if s.stat != nil {
			return s.dir.OpenSame(s.name, s.stat.Identity, open)
		}
		if s.beside {
			if fd, err := s.dir.Open(s.dir.Temporary(s.name), open); err == nil {
				return fd, nil
			}
		}
		return s.dir.Open(s.name, open)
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
func (w *writer) matchedHomes(existing []*File, needs []need) homes {
	h := make(homes, len(needs))
	for _, n := range needs {
		h[n.blob()] = spot{}
	}
	for _, f := range existing {
		for n := range w.Chunks.places(f) {
			if home, wanted := h[n.blob()]; wanted && home.source == nil && f.compared.matches[n.chunk] {
				h[n.blob()] = spot{&f.compared.source, n.offset}
			}
		}
	}
	return h
}

// bySpot groups the copies of one chunk from one spot, so that zeros and the like are not read and hashed for each place.
func bySpot(copies []localCopy) [][]localCopy {
	const mostAlike = 64 // leaves work for the other cores
	groups := make([][]localCopy, 0, len(copies))
	latest := map[repoadapter.Blob]int{}
	for i, c := range copies {
		if g, seen := latest[c.to.blob()]; seen && groups[g][0].from == c.from && len(groups[g]) < mostAlike {
			groups[g] = append(groups[g], c)
		} else {
			latest[c.to.blob()], groups = len(groups), append(groups, copies[i:i+1:i+1])
		}
	}
	return groups
}

// copyLocal verifies and places chunks from local files, and returns the places where that failed.
func (w *writer) copyLocal(ctx context.Context, copies []localCopy) (failed []need, err error) {
	if w.Tree.DryRun {
		return nil, nil
	}
	var mu sync.Mutex
	err = checkEach(ctx, w.Tools, w.checkMemory(1), bySpot(copies), func(ctx context.Context, checker *chunkcheck.Checker, alike []localCopy) error {
		done := func(data []byte) error {
			for i := range alike {
				if data == nil {
					mu.Lock()
					failed = append(failed, alike[i].to)
					mu.Unlock()
				} else if err := w.place(alike[i].to, data, &alike[i].from); err != nil {
					return err
				}
			}
			w.Counts.Reused.Add(int64(len(data)) * int64(len(alike)))
			return nil
		}
		c := alike[0]
		fd, err := c.from.source.open(w.Tree)
		if err != nil {
			return done(nil)
		}
		defer w.Tree.Handles.Release(&c.from.source.handle)
		blob := c.to.blob()
		return checker.Check(ctx, w.Tree.FS.Reader(fd), c.from.offset, w.Chunks.Locate(blob).Size, w.Chunks.ID(blob), done)
	})
	return inSnapshotOrder(failed), err
}
