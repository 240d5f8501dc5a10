//go:build unix

package place

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

const (
	ownerAll  = 0o700
	ownerRead = 0o400
)

// OwnUID is who this process acts as.
var OwnUID = uint32(os.Geteuid())

// ErrSwapped is the error of a name that no longer leads to the file that was seen there.
var ErrSwapped = errors.New("another program removed or replaced it during the restore; stop that program, and run the same command again")

// Dir is a directory of the target. It holds nothing of the snapshot, and so may outlive a window.
type Dir struct {
	// InheritsACLs is set if what is made in it gets extended attributes unasked.
	InheritsACLs bool
	// HalfMade is set if its mode, or a root's marker, says that small entries in it may be unfinished.
	HalfMade bool

	tree         *Tree
	parent       *Dir
	name         string // of a root, its whole path
	handle       Handle
	unlisted     atomic.Bool // it may be entered but not read
	keptUnlocked atomic.Bool
	lookalikes   []string // names in the snapshot that look like our own
}

// Child stands for a directory within this one, which need not exist yet.
func (d *Dir) Child(name string) *Dir {
	return &Dir{tree: d.tree, parent: d, name: strings.Clone(name)}
}

// Parent is nil for a root.
func (d *Dir) Parent() *Dir { return d.parent }

// Name is the directory's name in its parent.
func (d *Dir) Name() string { return d.name }

// Join is the path from the root of a name in the directory, like "/a/b".
func (d *Dir) Join(name string) string {
	parts := []string{name}
	for ; d.parent != nil; d = d.parent {
		parts = append(parts, d.name)
	}
	slices.Reverse(parts)
	return "/" + strings.Join(parts, "/")
}

// FullPath implements fsops.Place.
func (d *Dir) FullPath(name string) string {
	root := d
	for root.parent != nil {
		root = root.parent
	}
	return filepath.Join(root.name, d.Join(name))
}

// In runs work with the directory's descriptor. Work that is refused access may be run again: see KeepUnlocked.
func (d *Dir) In(work func(at int) error) error {
	at, err := d.tree.Handles.Acquire(&d.handle, d.open)
	if err != nil {
		return err
	}
	defer d.tree.Handles.Release(&d.handle)
	if err = work(at); err != nil && d.keptUnlocked.Load() {
		return d.again(at, work, err)
	}
	return err
}

func (d *Dir) open() (int, error) {
	sys := d.tree.FS
	orUnlisted := func(at, fd int, err error) (int, error) {
		if d.unlisted.Store(errors.Is(err, fs.ErrPermission)); d.unlisted.Load() {
			return sys.OpenUnlisted(at, d.name)
		}
		return fd, err
	}
	if d.parent == nil {
		fd, err := sys.OpenPath(d.name)
		return orUnlisted(fsops.NoFD, fd, err)
	}
	return d.parent.Open(d.name, func(at int, name string) (int, error) {
		fd, err := sys.OpenDir(at, name)
		return orUnlisted(at, fd, err)
	})
}

// Close lets go of the descriptor, through which nothing was written.
func (d *Dir) Close() { _ = d.tree.Handles.Close(&d.handle) }

// Open opens a name in the directory.
func (d *Dir) Open(name string, open func(at int, name string) (int, error)) (fd int, err error) {
	err = d.In(func(at int) (err error) {
		if fd, err = open(at, name); errors.Is(err, unix.EMFILE) {
			d.tree.Handles.GiveWay()
			fd, err = open(at, name)
		}
		return err
	})
	return fd, err
}

// OpenSame opens a file, if it is still the one that was seen before.
func (d *Dir) OpenSame(name string, before fsops.Identity, open func(int, string) (int, error)) (int, error) {
	fd, err := d.Open(name, open)
	if errors.Is(err, fs.ErrNotExist) {
		return fd, ErrSwapped
	} else if err != nil {
		return fd, err
	}
	s, err := d.tree.FS.Fstat(fd)
	if err == nil && !d.tree.Same(&s, before) {
		err = ErrSwapped
	}
	if err != nil {
		_ = d.tree.FS.Close(fd)
	}
	return fd, err
}

// ReadOwn is like fsops.FS.OpenRead, but also opens a file of ours whose mode forbids it, and leaves the mode as it was.
func (d *Dir) ReadOwn(at int, name string) (int, error) {
	sys := d.tree.FS
	fd, err := sys.OpenRead(at, name)
	if !errors.Is(err, fs.ErrPermission) || d.tree.DryRun {
		return fd, err
	}
	d.tree.unlocking.Lock()
	defer d.tree.unlocking.Unlock()
	entry := d.Entry(at, name, fsops.NoFD)
	s, statErr := entry.Stat()
	if statErr != nil || !s.IsRegular() || s.UID != OwnUID || entry.Chmod(s.Perm()|ownerRead) != nil {
		return fd, err
	}
	fd, err = sys.OpenRead(at, name)
	if lockErr := entry.Chmod(s.Perm()); lockErr != nil && err == nil {
		_ = sys.Close(fd)
		return fsops.NoFD, lockErr
	}
	return fd, err
}

// Entry describes a name in the directory, for setting its metadata. The descriptor may be fsops.NoFD.
func (d *Dir) Entry(at int, name string, fd int) fsops.Entry {
	return fsops.Entry{FS: d.tree.FS, FD: fd, Dir: at, Name: name, Place: d}
}

// Self runs work on the directory as an entry of its parent.
func (d *Dir) Self(work func(*fsops.Entry) error) error {
	return d.In(func(fd int) error {
		if d.parent == nil {
			return work(new(d.Entry(fd, ".", fsops.NoFD)))
		} else if d.unlisted.Load() {
			fd = fsops.NoFD
		}
		return d.parent.In(func(at int) error { return work(new(d.parent.Entry(at, d.name, fd))) })
	})
}

// Lstat describes what stands at a name, or is nil.
func (d *Dir) Lstat(name string) (*fsops.Stat, error) {
	var s fsops.Stat
	err := d.In(func(at int) (err error) {
		s, err = d.tree.FS.Lstat(at, name)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &s, nil
}

// Names lists the directory. A positive most is a limit.
func (d *Dir) Names(most int) (names []string, err error) {
	err = d.In(func(at int) (err error) {
		names, err = d.tree.FS.Names(at, most)
		return err
	})
	return names, err
}

// Sync makes the directory's names durable.
func (d *Dir) Sync() error {
	return d.In(func(at int) error {
		if d.unlisted.Load() {
			return nil // No descriptor that can be synced is to be had.
		} else if err := d.tree.Sync(at); !fsops.Unsupported(err) && !errors.Is(err, unix.EINVAL) {
			return err
		}
		return nil // Some file systems only sync files.
	})
}
