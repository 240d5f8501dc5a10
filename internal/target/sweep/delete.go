//go:build unix

// Package sweep removes what is the user's: strays under --delete, and what stands in the
// place of an entry of another type. It does so last, and not if any part of the selection is lost.
package sweep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/survey"
	"github.com/restic-rush/restic-rush/internal/target/tally"
)

// Deleter is safe for concurrent use.
type Deleter struct {
	Tree   *place.Tree
	Tally  *tally.Tally
	Filter *filter.Filter
}

// Strays removes what is selected in a directory, but certainly not in the snapshot.
func (dl *Deleter) Strays(ctx context.Context, d *place.Dir, source *catalog.Dir) error {
	if !source.Complete || d.Parent() == nil && len(source.Entries) == 0 {
		return nil
	}
	listing, err := survey.Directory(d, source.Listed)
	switch {
	case err != nil:
		return err
	case listing.Unlisted && (source.Selected || dl.Filter == nil):
		if s, _ := d.Lstat("."); s != nil && d.Hides(s, place.ToList) {
			return nil
		}
		return errors.New("it cannot be listed, so --delete cannot tell what is extra there; exclude it, or restore as its owner")
	case len(listing.Strays) == 0:
		return nil
	case listing.Puzzling:
		return errors.New("the target spells some names there in a way of its own, so --delete cannot tell what is extra; remove that by hand")
	}
	// That is how `backup --one-file-system` stores a mount point, and says nothing about what is on it.
	if len(source.Listed) == 0 && d.Parent() != nil {
		if apart, err := dl.isApart(d.Parent(), d.Name()); err != nil {
			return err
		} else if apart.Mounted || apart.Subvolume {
			dl.Tally.Reporter.Warn(fmt.Sprintf("not deleting in %s: it is a mount or a subvolume, and the snapshot has nothing below it", d.FullPath("")))
			return nil
		}
	}
	_, err = dl.deleteNames(ctx, d, listing.Strays, true)
	return err
}

// isApart tells whether a directory belongs to another file system than its parent.
func (dl *Deleter) isApart(parent *place.Dir, name string) (apart decide.Stray, err error) {
	err = parent.In(func(at int) error {
		above, aboveErr := dl.Tree.FS.Lstat(at, ".")
		s, err := dl.Tree.FS.Lstat(at, name)
		apart.Mounted = fsops.IsMountPoint(at, name)
		if !apart.Mounted && s.Device != above.Device {
			apart.Subvolume = fsops.IsSubvolume(at)
			apart.Mounted = !apart.Subvolume
		}
		return cmp.Or(aboveErr, err)
	})
	return apart, err
}

// deleteNames tells whether all of them went. Counted deletions show in the summary.
func (dl *Deleter) deleteNames(ctx context.Context, d *place.Dir, names []string, counted bool) (all bool, err error) {
	all = true
	for _, name := range names {
		if err := ctx.Err(); err != nil {
			return false, err
		}
		gone, err := dl.deleteName(ctx, d, name, counted)
		if err := dl.Tally.Fail(d, name, err); err != nil {
			return false, err
		}
		all = all && gone
	}
	return all, nil
}

// judge decides about something that the snapshot lacks.
func (dl *Deleter) judge(d *place.Dir, name string, s *fsops.Stat, selected bool) (action decide.Action, err error) {
	var stray decide.Stray
	if s.IsDir() && selected {
		if stray, err = dl.isApart(d, name); err != nil {
			return decide.Conflict, err
		}
	}
	stray.Selected, stray.Protected = selected, dl.Tree.Owner(s) != ""
	return decide.Extra(stray, dl.Tally.Lost())
}

func (dl *Deleter) selects(d *place.Dir, name string, s *fsops.Stat) bool {
	selected, _ := dl.Filter.Peek(d.Join(name), s.IsDir())
	return selected
}

func (dl *Deleter) deleteName(ctx context.Context, d *place.Dir, name string, counted bool) (gone bool, err error) {
	s, err := d.Lstat(name)
	if s == nil {
		return err == nil, err
	}
	selected := dl.selects(d, name, s)
	if action, err := dl.judge(d, name, s, selected); action != decide.Remove {
		if what := dl.Tree.Owner(s); what != "" && selected {
			dl.Tally.Reporter.Warn(fmt.Sprintf("not deleting %s: it belongs to %s", d.FullPath(name), what))
		}
		return false, err
	}
	if s.IsDir() {
		if empty, err := dl.deleteInside(ctx, d, name, s, counted); !empty {
			return false, err
		}
	}
	if err := dl.remove(d, name, s); err != nil {
		return false, err
	}
	if counted {
		dl.Tally.FilesDeleted.Add(1)
		dl.Tally.Reporter.Item(progress.Deleted, d.FullPath(name), 0)
	}
	return true, nil
}

func (dl *Deleter) remove(d *place.Dir, name string, s *fsops.Stat) error {
	if dl.Tree.DryRun {
		return nil
	} else if err := dl.Tree.MayDestroy(); err != nil {
		return err
	}
	remove := dl.Tree.FS.Unlink
	if s.IsDir() {
		remove = dl.Tree.FS.Rmdir
	}
	if err := d.In(func(at int) error { return remove(at, name) }); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil // Another run was quicker.
}

// deleteInside tells whether the directory is empty afterwards.
func (dl *Deleter) deleteInside(ctx context.Context, parent *place.Dir, name string, s *fsops.Stat, counted bool) (empty bool, err error) {
	if err := parent.Unlock(name, s); err != nil {
		return false, err
	}
	d := parent.Child(name)
	defer d.Close()
	if d.Hides(s, place.ToList) {
		return true, nil
	}
	names, err := d.Names(0)
	if err == nil {
		empty, err = dl.deleteNames(ctx, d, names, counted)
	}
	if !empty && !dl.Tree.DryRun && place.LocksOutOwner(s) {
		_ = d.Self(func(e *fsops.Entry) error { return e.Chmod(s.Perm()) }) // It worked a moment ago.
	}
	return empty, err
}
