//go:build unix

package content

import (
	"errors"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Any write moves a file's change time. If that is not as our last change left it, somebody else has
// been there: the log's claims are taken back, and the file is read once more before it counts as whole.

var errDisturbed = errors.New("another program changed it during the restore; stop that program, and run the same command again")

// startWatching follows the opening of a file, and notes the chunks that it already had.
func (w *writer) startWatching(f *File, fd int) {
	out := f.output
	if !out.watched {
		return
	}
	if w.ownChange(f, fd); out.disturbed {
		return
	}
	out.parts = w.Log.Parts(f.Node, f.identity)
	for chunk := range uint32(len(f.Node.Content)) {
		if f.has(chunk) {
			out.parts.Note(chunk, out.changed)
		}
	}
}

// lookForOthers comes before each change of ours.
func (w *writer) lookForOthers(f *File, fd int) {
	out := f.output
	if !out.watched || out.disturbed {
		return
	}
	s, err := w.Tree.FS.Fstat(fd)
	if err == nil && s.Links == 0 {
		f.fail(place.ErrSwapped)
	}
	if err != nil || s.ChangeTime != out.changed {
		out.doubt()
	}
}

func (out *output) doubt() {
	out.disturbed = true
	out.parts.Void()
}

// ownChange follows each change of ours.
func (w *writer) ownChange(f *File, fd int) {
	if out := f.output; out.watched && !out.disturbed {
		s, _ := w.Tree.FS.Fstat(fd) // A wrong time only costs hashing.
		out.changed = s.ChangeTime
	}
}

// Likeness reads the file that was seen at a name, and sets it against the snapshot's.
func (t *Tools) Likeness(d *place.Dir, name string, seen fsops.Identity, content []repoadapter.Blob) (Likeness, error) {
	fd, err := d.OpenSame(name, seen, d.ReadOwn)
	if err != nil {
		return Different, err
	}
	defer func() { _ = t.Tree.FS.Close(fd) }()
	s, err := t.Tree.FS.Fstat(fd)
	if err != nil {
		return Different, err
	}
	return t.Chunks.likeness(t.Tree.FS.Reader(fd), s.Size, content)
}

// reread fails unless a file that is in doubt is right after all.
func (t *Tools) reread(f *File, name string, seen fsops.Identity) error {
	likeness, err := t.Likeness(f.Dir, name, seen, f.Node.Content)
	if err == nil && likeness != Equal {
		return errDisturbed
	}
	return err
}
