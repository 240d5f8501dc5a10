//go:build unix

// Package place reaches the names in a target. Every call is relative to the descriptor
// of a directory that was reached from the target without following a link.
package place

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// Options say where the target is, and what may be done to it.
type Options struct {
	Path   string
	FS     fsops.FS
	DryRun bool
	// Protected says, by path, what must not change even if it lies in the target.
	Protected map[string]string
	// Durable is set if a sync that the file system does not offer is a failure too.
	Durable bool
	// Descriptors is how many may stay open between uses.
	Descriptors int
	// MayDestroy must succeed before anything of the user's is overwritten or removed.
	MayDestroy func() error
	Warn       func(string)
}

// Tree is an open target.
type Tree struct {
	Options
	Handles Handles
	Root    *Dir
	Kind    fsops.FileSystem // of the root
	// Absent is set in a dry run whose target does not exist, or cannot be entered.
	Absent bool

	protected map[fsops.Identity]string
	syncless  bool
	rootMode  atomic.Pointer[uint32] // to give back, if the root has been unlocked
	unlocking sync.Mutex
}

// Open makes the target if need be, and learns what kind of place it is.
func Open(o Options) (*Tree, error) {
	t := &Tree{Options: o, Handles: Handles{sys: o.FS, limit: o.Descriptors}, protected: map[fsops.Identity]string{}}
	for path, what := range o.Protected {
		if s, err := fsops.StatPath(path); err == nil {
			t.protected[s.Identity] = what
		}
	}
	var err error
	if t.Root, err = t.Elsewhere(o.Path); err != nil {
		return nil, err
	} else if err := t.refuseProtected(t.Root.name); err != nil {
		return nil, err
	} else if err := t.makeRoot(t.Root.name); err != nil || t.Absent {
		return t, err
	}
	err = t.Root.In(func(at int) error {
		t.Kind = fsops.Describe(at)
		// Some file systems in user space answer every sync with an I/O error. Nothing has been written yet that could be lost.
		t.syncless = t.Kind.Distant && !o.DryRun && !o.Durable && o.FS.Sync(at) != nil
		return nil
	})
	if err != nil {
		t.Close()
		return nil, fmt.Errorf("cannot open target directory %s: %w", o.Path, err)
	}
	return t, nil
}

func (t *Tree) makeRoot(path string) error {
	before, err := fsops.StatPath(path)
	if t.DryRun {
		t.Absent = errors.Is(err, fs.ErrNotExist) || err == nil && t.Root.Hides(&before, ToEnter)
		return nil
	}
	if err := os.MkdirAll(path, ownerAll); err != nil {
		return fmt.Errorf("cannot create target directory: %w", err)
	}
	if err == nil && LocksOutOwner(&before) {
		_ = t.unlockRoot(&before) // What that stands in the way of is reported.
	}
	t.Root.KeepUnlocked(true)
	return nil
}

// Elsewhere stands for a directory that the user named. It shares the tree's descriptors.
func (t *Tree) Elsewhere(path string) (*Dir, error) {
	absolute, err := filepath.Abs(path)
	return &Dir{tree: t, name: absolute}, err
}

// Close lets go of the descriptors, and gives a read-only target its mode back.
func (t *Tree) Close() {
	t.Handles.CloseIdle()
	if mode := t.rootMode.Load(); mode != nil {
		_ = unix.Chmod(t.Root.name, *mode) // It worked a moment ago.
	}
}

// Sync makes a file or directory durable, where the file system offers that.
func (t *Tree) Sync(fd int) error {
	if err := t.FS.Sync(fd); !t.syncless || !errors.Is(err, unix.EIO) && !fsops.Unsupported(err) {
		return err
	}
	return nil
}

// Owner says what something belongs to if it must not change, and is empty otherwise.
func (t *Tree) Owner(s *fsops.Stat) string { return t.protected[s.Identity] }

// CheckProtected fails for something that must not change.
func (t *Tree) CheckProtected(s *fsops.Stat) error {
	if what := t.Owner(s); what != "" {
		return fmt.Errorf("it belongs to %s, which is never changed; exclude it, or choose another target", what)
	}
	return nil
}

// refuseProtected fails if the path lies in something protected.
func (t *Tree) refuseProtected(path string) error {
	for ; ; path = filepath.Dir(path) {
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			path = resolved
		}
		if s, err := fsops.StatPath(path); err == nil && t.Owner(&s) != "" {
			return fmt.Errorf("cannot restore to %s: it lies in %s, which is never changed; choose another target", t.Path, t.Owner(&s))
		}
		if path == filepath.Dir(path) {
			return nil
		}
	}
}

// Same tells whether a file is the one that was seen before. Some distant file systems make up inode numbers anew.
func (t *Tree) Same(s *fsops.Stat, before fsops.Identity) bool {
	return s.IsRegular() && (s.Identity == before || t.Kind.Distant)
}

// IsEmpty tells whether a path leads to nothing, or to an empty directory.
func IsEmpty(path string) bool {
	var sys fsops.FS
	fd, err := sys.OpenPath(path)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	defer func() { _ = sys.Close(fd) }()
	names, _ := sys.Names(fd, 1)
	return len(names) == 0
}
