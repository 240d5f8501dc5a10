//go:build unix

package restore

import (
	"context"
	"slices"
	"sync"

	"github.com/restic-rush/restic-rush/internal/chunkcheck"
	"github.com/restic-rush/restic-rush/internal/fsops"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// minClone is the smallest chunk worth cloning, since a clone first writes its source to the disk.
const minClone = 64 << 10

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

// splitTwins sets apart the places that can share their blocks with an earlier one.
func (r *restorer) splitTwins(needs []need) (rest []need, twins []localCopy) {
	if !r.fs.Clones || r.DryRun {
		return needs, nil
	}
	type alignment struct {
		blob   repoadapter.Blob
		offset int64
	}
	first, sources := map[alignment]need{}, map[*file]*source{}
	rest = slices.DeleteFunc(needs, func(n need) bool {
		l := r.index.Locate(n.blob())
		// Zeros are better left to --sparse.
		if l.Size < minClone || r.Sparse && l.Stored < l.Size/1000 {
			return false
		}
		key := alignment{n.blob(), n.offset % r.fs.Block}
		earlier, seen := first[key]
		if !seen {
			first[key] = n
			return false
		}
		f := earlier.file
		if sources[f] == nil {
			sources[f] = &source{dir: f.dir, name: f.node.Name, writtenAs: f}
		}
		twins = append(twins, localCopy{n, spot{sources[f], earlier.offset}})
		return true
	})
	return rest, twins
}

func (r *restorer) canClone(offset int64, size int, twin *spot) bool {
	return r.fs.Clones && size >= minClone && offset%r.fs.Block == twin.offset%r.fs.Block
}

// clone shares a chunk's whole blocks with its twin, and writes the two ends. It is false if nothing came of it.
func (r *restorer) clone(fd int, offset int64, data []byte, twin *spot) bool {
	block := r.fs.Block
	from, err := r.openSource(twin.source)
	if err != nil {
		return false
	}
	defer r.handles.release(&twin.source.handle)
	head := min((block-offset%block)%block, int64(len(data)))
	length := (int64(len(data)) - head) / block * block
	if length == 0 || fsops.Clone(fd, offset+head, from, twin.offset+head, length) != nil {
		return false
	}
	// Somebody may have changed a file that is not ours since it was hashed.
	if was := twin.source.stat; was != nil {
		if now, err := fsops.Fstat(from); err != nil || now.ChangeTime != was.ChangeTime {
			return false
		}
	}
	if fsops.WriteAt(fd, data[:head], offset) != nil || fsops.WriteAt(fd, data[head+length:], offset+head+length) != nil {
		return false
	}
	r.cloned.Add(length)
	return true
}
