//go:build unix

package layout

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/base/parallel"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/sweep"
)

// Finisher deletes in directories, and gives them their metadata.
type Finisher struct {
	*content.Tools
	Deleter *sweep.Deleter
}

// LocksUsOut tells whether nothing more can be done below a folder once it is finished.
func (f *Folder) LocksUsOut() bool { return place.OwnUID != 0 && f.Source.Node.Mode&place.ToEnter == 0 }

// Finish is for folders whose entries are all done with.
func (fi *Finisher) Finish(ctx context.Context, folders []*Folder) error {
	return fi.deepestFirst(ctx, folders, func(f *Folder) error { return fi.finish(ctx, f) })
}

// PutBack gives the directories of a batch their metadata again, where work in them has changed the mode or mtime. It makes none.
func (fi *Finisher) PutBack(ctx context.Context, b *Batch) error {
	defer b.Forget()
	b.nest()
	err := b.descend(ctx, fi.Workers, func(f *Folder) error {
		if f.parent == nil || f.failed {
			return nil
		}
		s, _ := f.Parent().Lstat(f.Name()) // No shard has been where we cannot look.
		f.failed = s == nil || !s.IsDir() || fi.Tree.CheckProtected(s) != nil
		f.disturbed = !f.failed && (!metadata.HasModTime(s, f.Source.Node) || fs.FileMode(s.Mode).Perm() != f.Source.Node.Mode.Perm())
		return nil
	})
	if err != nil {
		return err
	}
	return fi.deepestFirst(ctx, b.Closed, func(f *Folder) error {
		defer f.Close()
		if !f.disturbed {
			return nil
		}
		return fi.report(f, fi.setMetadata(f))
	})
}

// deepestFirst keeps to that order since a finished folder may be closed to us.
func (fi *Finisher) deepestFirst(ctx context.Context, folders []*Folder, work func(*Folder) error) error {
	slices.SortStableFunc(folders, func(a, b *Folder) int { return cmp.Compare(b.depth, a.depth) })
	for len(folders) > 0 {
		level := 1
		for level < len(folders) && folders[level].depth == folders[0].depth {
			level++
		}
		if err := parallel.ForEach(ctx, fi.Workers, folders[:level], work); err != nil {
			return err
		}
		folders = folders[level:]
	}
	return nil
}

func (fi *Finisher) finish(ctx context.Context, f *Folder) error {
	defer fi.Tally.PhaseDone.Add(1)
	if f.failed {
		return nil
	}
	defer f.Close()
	if fi.Policy.Delete && !fi.Tally.Lost() && !f.fresh && !fi.Tree.Absent {
		f.KeepUnlocked(true)
		// In a dry run it may be yet to be made.
		if err := fi.Deleter.Strays(ctx, f.Dir, f.Source); !fi.Tree.DryRun || !isAbsent(err) {
			if err := fi.report(f, err); err != nil {
				return err
			}
		}
	}
	if f.parent == nil && f.HalfMade {
		if err := fi.report(f, fi.Markers.Clear(f.Dir, place.Itself)); err != nil {
			return err
		}
	}
	if f.KeepUnlocked(f.parent == nil); !fi.Tree.DryRun {
		if err := fi.setMetadata(f); err != nil {
			return fi.report(f, err)
		}
	}
	if f.parent != nil {
		fi.Tally.Done(progress.OtherRestored, f.Parent(), f.Name(), 0)
	}
	return nil
}

func isAbsent(err error) bool {
	return errors.Is(err, fs.ErrNotExist) || errors.Is(err, unix.ENOTDIR) || errors.Is(err, unix.ELOOP)
}

func (fi *Finisher) report(f *Folder, err error) error {
	if f.parent == nil {
		return fi.Tally.Fail(f.Dir, "", err)
	}
	return fi.Tally.Fail(f.Parent(), f.Name(), err)
}

func (fi *Finisher) setMetadata(f *Folder) error {
	return f.Self(func(e *fsops.Entry) error {
		s, err := e.Stat()
		if err == nil && f.parent != nil {
			err = fi.Metadata.Apply(e, f.Source.Node, metadata.AccessOf(&s), !f.fresh || f.InheritsACLs)
		}
		if fi.Sync && !fi.Volumes.Covers(s.Device) {
			err = cmp.Or(fi.Volumes.Check(f.Sync()), err)
		}
		return err
	})
}
