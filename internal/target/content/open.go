//go:build unix

package content

import (
	"errors"
	"io/fs"
	"math"

	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/tally"
)

const (
	ownerWrite = 0o200
	// A file of one chunk below this size is empty or whole after a kill.
	writtenAtOnce = 256 << 10
)

// open returns the descriptor through which a file is written, until its handle is released.
func (w *writer) open(f *File) (int, error) {
	return w.Tree.Handles.Acquire(&f.handle, func() (int, error) {
		if f.output != nil {
			fd, err := f.Dir.OpenSame(f.output.name, f.identity, w.Tree.FS.OpenWrite)
			return w.claim(f, fd, err)
		} else if err := f.failure(); err != nil {
			return fsops.NoFD, err
		}
		open := w.create
		if f.patched {
			open = w.openToPatch
		} else if f.Part != nil {
			open = w.createOrJoin
		}
		out := outputs.Get().(*output)
		*out = output{name: f.Where(), zeroFrom: math.MaxInt64}
		// Asking a distant file system would make it write out all that it holds.
		out.watched = !w.Tree.Kind.Distant && f.Part == nil && (len(f.Node.Content) > 1 || f.compared != nil)
		fd, err := open(f, out)
		if err != nil {
			f.fail(err) // At once, since others wait to open it.
			return fd, err
		}
		f.output = out
		if err := w.makeRoom(f, fd); err != nil {
			f.fail(err)
		}
		w.startWatching(f, fd)
		return fd, nil
	})
}

// claim makes us the one writer of a file that has just been opened.
func (w *writer) claim(f *File, fd int, err error) (int, error) {
	if err == nil && f.Part == nil && !f.handle.Claim(fd) {
		_ = w.Tree.FS.Close(fd)
		return fsops.NoFD, place.ErrBusy
	}
	return fd, err
}

func (f *File) isWrittenAtOnce() bool { return len(f.Node.Content) <= 1 && f.Size < writtenAtOnce }

func (w *writer) creationMode(f *File) uint32 {
	spared := f.isWrittenAtOnce() && f.Dir.HalfMade
	switch {
	case !f.beside() && !spared && !w.Tree.Kind.Distant: // A server may refuse that mode.
		return metadata.HalfMade
	case f.Dir.InheritsACLs || f.Part != nil:
		return metadata.Private
	}
	return metadata.CreationMode(f.Node)
}

func (w *writer) create(f *File, out *output) (int, error) {
	sys, mode := w.Tree.FS, w.creationMode(f)
	fd, err := f.Dir.Open(out.name, func(at int, name string) (int, error) { return sys.Create(at, name, mode) })
	if f.beside() || len(f.Node.Content) > 1 { // Any other is whole a moment later.
		fd, err = w.claim(f, fd, err)
	}
	if err != nil {
		return fd, place.ExplainExists(err)
	}
	s, err := sys.FstatWithoutTimes(fd)
	if err != nil {
		_ = w.Tree.Handles.CloseFD(&f.handle, fd)
	}
	f.identity, out.created = s.Identity, metadata.AccessOf(&s)
	return fd, err
}

// openToPatch opens the file that was compared, once its marker stands.
func (w *writer) openToPatch(f *File, out *output) (int, error) {
	sys, before := w.Tree.FS, f.compared.stat
	if err := w.Tree.MayDestroy(); err != nil {
		return fsops.NoFD, err
	}
	s, err := f.Dir.Lstat(out.name)
	if err != nil {
		return fsops.NoFD, err
	} else if s == nil || s.Links > 1 {
		return fsops.NoFD, place.ErrSwapped
	} else if s.ModTime != before.ModTime && w.Policy.SparesEdits() && f.Action == decide.Patch && f.Part == nil && !f.Marked {
		return fsops.NoFD, place.ErrEdited
	} else if s.ModTime != before.ModTime && f.Leftover != nil && f.Part == nil {
		return fsops.NoFD, place.ErrBusy // Its writer lives, and may be about to give it its name.
	}
	f.opened(s)
	f.identity, out.disturbed = before.Identity, f.Part == nil && s.ChangeTime != before.ChangeTime
	fd, err := f.Dir.OpenSame(out.name, f.identity, func(at int, name string) (int, error) {
		fd, err := sys.OpenWrite(at, name)
		if errors.Is(err, fs.ErrPermission) && new(f.Dir.Entry(at, name, fsops.NoFD)).Chmod(s.Perm()|ownerWrite) == nil {
			s.Mode |= ownerWrite
			return sys.OpenWrite(at, name)
		}
		return fd, err
	})
	if fd, err = w.claim(f, fd, err); err != nil || f.Action != decide.Patch {
		return fd, err
	}
	if err := w.Markers.Set(f.Dir, f.Node.Name, f.Size); err != nil {
		_ = w.Tree.Handles.CloseFD(&f.handle, fd)
		return fsops.NoFD, err
	}
	f.Marked = true
	if mode := metadata.PatchingMode(f.Node, s); mode != s.Perm() {
		_ = (&fsops.Entry{FS: sys, FD: fd}).Chmod(mode) // Only its owner can.
	}
	return fd, nil
}

// makeRoom gives a file its final size before chunks arrive in any order. One that is too long is cut last.
func (w *writer) makeRoom(f *File, fd int) error {
	sys := w.Tree.FS
	var size int64
	if f.patched {
		size = f.compared.stat.Size
	}
	switch {
	case f.Part != nil:
		return w.makeRoomForPart(f, fd)
	case size >= f.Size:
		return nil
	case w.Sparse && f.Size >= sparseBlock:
		f.output.zeroFrom = size
		return sys.Truncate(fd, f.Size)
	case len(f.Node.Content) == 1:
		return nil
	}
	err := w.preallocate(f, fd, size)
	if err == nil && f.cloned != nil { // Nothing else would make a last chunk of zeros that was to be shared.
		err = sys.Truncate(fd, f.Size)
	}
	if err == nil {
		f.output.zeroFrom = size
		return nil
	}
	if !fsops.Unsupported(err) {
		_ = sys.Truncate(fd, size) // The room that it did get is not given back unasked.
	}
	if tally.StopsEverything(err) {
		return err
	}
	return nil
}

// preallocate covers a file from an offset on, but for the blocks that would only be thrown away for shared ones.
func (w *writer) preallocate(f *File, fd int, from int64) error {
	upTo := func(end int64) error {
		if _, end = f.clip(0, end); end <= from {
			return nil
		}
		return w.Tree.FS.Preallocate(fd, from, end-from)
	}
	if f.cloned != nil {
		for n := range w.Chunks.places(f) {
			if !n.isCloned() {
				continue
			} else if err := upTo(n.offset); err != nil {
				return err
			}
			from = max(from, n.offset+w.Chunks.size(n.blob()))
		}
	}
	return upTo(f.Size)
}
