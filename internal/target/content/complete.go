//go:build unix

package content

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/tally"
)

// lose notes that a chunk of a file cannot be had.
func (w *writer) lose(n need, cause error) error {
	w.Tally.Lose()
	n.file.addFaults(faults{lost: fmt.Errorf("incomplete at byte %d: %w", n.offset, cause)})
	return w.settle(n.file)
}

// settle counts one chunk of a file as dealt with, and finishes the file after its last.
func (w *writer) settle(f *File) error {
	if f.remaining.Add(-1) > 0 {
		if err := f.failure(); err != nil && tally.StopsEverything(err) {
			return w.Tally.Fail(f.Dir, f.Node.Name, err)
		}
		return nil
	}
	var metadataErr, err error
	if seen := f.faults.Load(); seen != nil {
		err = cmp.Or(seen.write, seen.lost)
	}
	if err == nil {
		err = f.Dir.In(func(at int) (err error) {
			metadataErr, err = w.complete(f, at)
			return err
		})
	}
	if err != nil {
		w.abandon(f, err)
	}
	return w.Tally.Fail(f.Dir, f.Node.Name, cmp.Or(err, metadataErr))
}

// complete gives a file that has all its chunks its metadata, and closes it.
func (w *writer) complete(f *File, at int) (metadataErr, err error) {
	fd, err := w.open(f)
	if err != nil {
		return nil, err
	}
	seal := f.beside() || f.Marked && w.Policy.TakesShortcuts()
	synced := (seal || w.Sync) && !w.Volumes.Covers(f.identity.Device)
	if err := w.endContent(f, fd, synced); err != nil {
		return nil, err
	} else if f.Part != nil {
		return nil, w.completePart(f, fd)
	}
	entry := f.Dir.Entry(at, f.output.name, fd)
	if f.patched {
		metadataErr = w.Metadata.Set(&entry, f.Node, true)
	} else {
		metadataErr = w.Metadata.Apply(&entry, f.Node, f.output.created, f.Dir.InheritsACLs)
	}
	f.metadataFailed = metadataErr != nil
	var last *fsops.Stat
	if !f.beside() && w.Log.WorthNoting(f.Size) { // It is much cheaper to ask by descriptor.
		if s, err := w.Tree.FS.Fstat(fd); err == nil {
			last = &s
		}
	}
	if err := w.Tree.Handles.Close(&f.handle); err != nil {
		return nil, err
	} else if last != nil {
		w.Log.NoteWhole(f.Node, last)
	}
	f.dropOutput()
	if seal {
		w.sealer.add(f, synced)
		return metadataErr, nil
	} else if f.Marked {
		metadataErr = cmp.Or(metadataErr, w.Markers.Clear(f.Dir, f.Node.Name))
	}
	f.State = Written
	w.Tally.Done(f.Outcome(), f.Dir, f.Node.Name, f.Size)
	return metadataErr, nil
}

// endContent fails unless the file holds just what it should.
func (w *writer) endContent(f *File, fd int, sync bool) error {
	sys := w.Tree.FS
	w.lookForOthers(f, fd)
	if err := f.failure(); err != nil {
		return err
	}
	if f.patched && f.compared.stat.Size > f.Size {
		if err := sys.Truncate(fd, f.Size); err != nil {
			return err
		}
	}
	if f.output.disturbed {
		if err := w.reread(f, f.output.name, f.identity); err != nil {
			return err
		}
	}
	// A network file system reports failed writes on close, which must come before the mtime says that all is well.
	if w.Tree.Kind.Distant {
		if err := sys.Flush(fd); err != nil {
			return err
		}
	}
	if sync {
		return w.Tree.Sync(fd) // No log vouches for anything here, so the failure is this file's alone.
	}
	return nil
}

// abandon leaves a failed file so that no later run takes it for whole. It is being
// reported already, and there is nothing else to try, so further errors are dropped.
func (w *writer) abandon(f *File, cause error) {
	name := f.Where()
	f.State = Failed
	if f.output != nil && f.beside() {
		f.output.parts.Void()
	}
	if _ = w.Tree.Handles.Close(&f.handle); f.Part != nil { // It gets no receipt.
		return
	}
	if f.output == nil && f.patched {
		f.identity = f.compared.stat.Identity
	}
	s, _ := f.Dir.Lstat(name)
	switch {
	case s == nil || !w.Tree.Same(s, f.identity) || f.identity == fsops.Identity{} || errors.Is(cause, place.ErrBusy) || errors.Is(cause, place.ErrEdited):
	case f.beside():
		_ = f.Dir.Discard(name)
	case f.output == nil && !f.Marked && s.ModTime != metadata.TimeOf(f.Node.ModTime):
	case f.Dir.Disown(name) == nil && f.Marked && w.Policy.Overwrite != decide.Never:
		_ = w.Markers.Clear(f.Dir, name)
	}
}

// leave closes the unfinished files of a batch that has stopped. What they hold is for
// the next run, but on a full disk they give back the room that they have not used.
func (w *writer) leave(files []*File, cause error) {
	for _, f := range files {
		if f.State != Wanted || f.output == nil {
			continue
		}
		if used := f.output.end; tally.IsFull(cause) && !f.patched && f.Part == nil && used < f.Size {
			if fd, err := w.open(f); err == nil {
				_ = w.Tree.FS.Truncate(fd, used) // The room is only wanted, not needed.
			}
		}
		_ = w.Tree.Handles.Close(&f.handle)
	}
}
