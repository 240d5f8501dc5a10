//go:build unix

package restore

import (
	"context"
	"errors"
	"io/fs"
	"slices"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/internal/pipeline/chunkcheck"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// oldFile is what a file's name already held.
type oldFile struct {
	source
	matches    []bool // by chunk
	unchecked  atomic.Int32
	unreadable atomic.Bool
	leftover   bool // it is our own temporary file
}

// compare finds out what the old files hold, and passes those that differ to mend.
func (r *restorer) compare(ctx context.Context, files []*file, memory int64, mend func(*file) error) error {
	for _, f := range files {
		f.old.matches = make([]bool, len(f.node.Content))
		f.old.unchecked.Store(int32(max(1, (len(f.node.Content)+segmentChunks-1)/segmentChunks) + len(f.node.Content)))
		r.trust(f)
	}
	return checkEach(ctx, r, memory, r.segments(files), func(ctx context.Context, checker *chunkcheck.Checker, s segment) error {
		checked := func() error {
			if s.file.old.unchecked.Add(-1) > 0 {
				return nil
			}
			return r.judge(s.file, mend)
		}
		if err := r.compareSegment(ctx, checker, s, checked); err != nil {
			return err
		}
		return checked()
	})
}

func (r *restorer) compareSegment(ctx context.Context, checker *chunkcheck.Checker, s segment, checked func() error) error {
	old := s.file.old
	fd, err := r.openSource(&old.source)
	if err == nil {
		defer r.handles.release(&old.handle)
	} else if stopsEverything(err) {
		return err
	} else {
		old.unreadable.Store(true)
	}
	for n := range r.within(s) {
		size, chunk := r.index.Locate(n.blob()).Size, n.chunk
		if old.matches[chunk] || old.unreadable.Load() || n.offset+int64(size) > old.stat.Size {
			err = checked()
		} else {
			r.compared.Add(int64(size))
			err = checker.Check(ctx, fsops.Reader(fd), n.offset, size, r.index.ID(n.blob()), func(data []byte) error {
				old.matches[chunk] = data != nil
				return checked()
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *restorer) trustsMtime(f *file) bool {
	// After a crash, a file can have its mtime on the disk but not its content.
	return r.Overwrite == IfChanged && f.old != nil &&
		f.old.stat.Size == f.size && f.old.stat.ModTime == timeOf(f.node.ModTime) && !r.resuming()
}

// trust marks the chunks that need no hashing.
func (r *restorer) trust(f *file) {
	if r.trustsMtime(f) {
		for i := range f.old.matches {
			f.old.matches[i] = true
		}
		return
	}
	r.trustJournal(f)
}

// judge decides about a file that has been compared in full.
func (r *restorer) judge(f *file, mend func(*file) error) error {
	old := f.old
	if !old.leftover && !old.unreadable.Load() && old.stat.Size == f.size && !slices.Contains(old.matches, false) {
		keep, err := r.keepEqual(f)
		if keep {
			_ = r.handles.close(&old.handle) // It was only read.
			f.state = unchanged
			r.skipped(f.dir, f.node.Name, f.size)
			return r.reportOrStop(f.dir, f.node.Name, err)
		}
	}
	f.inPlace = old.leftover || !f.beside && old.stat.Links == 1 && r.canPatch(f)
	f.beside = f.beside || !f.inPlace
	return mend(f)
}

// keepEqual gives a file with the right content its metadata, unless that would show under other names too.
func (r *restorer) keepEqual(f *file) (keep bool, err error) {
	old := f.old
	fd, err := r.openSource(&old.source)
	if err != nil {
		return false, nil //nolint:nilerr // It is written anew, which meets the same trouble or mends it.
	}
	defer r.handles.release(&old.handle)
	err = r.in(f.dir, func(at int) error {
		entry := fsops.Entry{FD: fd, Dir: at, Name: old.name, Place: f.dir}
		if old.stat.Links > 1 {
			if r.hasMetadata(&entry, f.node, old.stat) {
				_, taken := r.claims.LoadOrStore(old.stat.Identity, f)
				keep = !taken
			}
			return nil
		}
		keep = true
		if r.DryRun {
			return nil
		}
		defer r.noteWhole(f, at)
		if old.stat.AccessTime == timeOf(f.node.AccessTime) && r.hasMetadata(&entry, f.node, old.stat) {
			return nil
		}
		return r.applyMetadata(&entry, f.node, access{old.stat.UID, old.stat.GID, old.stat.Perm()}, true)
	})
	return keep, err
}

// canPatch is false for a running program, for instance, or for somebody else's file.
func (r *restorer) canPatch(f *file) bool {
	if r.DryRun {
		return true
	}
	fd, err := r.openSame(f.dir, f.old.name, f.old.stat.Identity, fsops.OpenWrite)
	if err == nil {
		_ = fsops.Close(fd)
	}
	return err == nil || errors.Is(err, fs.ErrPermission) && f.old.stat.UID == ownUID && f.old.stat.Perm()&ownerWrite == 0
}
