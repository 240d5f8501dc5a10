//go:build unix

package restore

import (
	"cmp"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

var (
	errDirInTheWay = errors.New("a directory that is not empty stands in its place; move it away, or pass --delete")
	errMounted     = errors.New("something is mounted there, and is left alone; unmount it, or exclude it")
)

// clear removes what stands where something of another type belongs.
func (r *restorer) clear(d *dir, name string, old *fsops.Stat) error {
	if old == nil || r.DryRun {
		return nil
	}
	if err := r.checkProtected(old); err != nil {
		return err
	}
	if r.Delete && old.IsDir() {
		if _, err := r.deleteInside(d, name, old, false); err != nil {
			return err
		}
	}
	err := r.remove(d, name, old)
	if errors.Is(err, unix.ENOTEMPTY) || errors.Is(err, unix.EEXIST) {
		if r.Delete {
			return errors.New("a directory with files that are not selected stands in its place; move it away")
		}
		return errDirInTheWay
	}
	return err
}

func (r *restorer) remove(d *dir, name string, s *fsops.Stat) error {
	if r.DryRun {
		return nil
	} else if err := r.confirmLock(); err != nil {
		return err
	}
	return r.in(d, func(at int) error {
		if s.IsDir() {
			return fsops.Rmdir(at, name)
		}
		return fsops.Unlink(at, name)
	})
}

// deleteStrays removes what is selected in a directory but certainly not in the snapshot.
func (r *restorer) deleteStrays(d *dir) error {
	if !d.Complete || d.parent == nil && len(d.Entries) == 0 {
		return nil
	}
	_, err := r.deleteNames(d, d.strays, true)
	return err
}

func (r *restorer) names(d *dir) (names []string, err error) {
	err = r.in(d, func(at int) (err error) {
		names, err = fsops.Names(at)
		return err
	})
	return names, err
}

// deleteNames tells whether all of them went. Counted deletions show in the summary.
func (r *restorer) deleteNames(d *dir, names []string, counted bool) (all bool, err error) {
	all = true
	for _, name := range names {
		gone, err := r.deleteName(d, name, counted)
		if err := r.reportOrStop(d, name, err); err != nil {
			return false, err
		}
		all = all && gone
	}
	return all, nil
}

func (r *restorer) deleteName(d *dir, name string, counted bool) (gone bool, err error) {
	if err := r.interrupted(); err != nil {
		return false, err
	}
	s, err := r.existing(d, name)
	if s == nil {
		return err == nil, err
	}
	if selected, _ := r.Filter.Peek(d.Join(name), s.IsDir()); !selected {
		return false, nil
	}
	if what, ok := r.protected[s.Identity]; ok {
		r.reporter.Warn(fmt.Sprintf("not deleting %s: it belongs to %s", d.FullPath(name), what))
		return false, nil
	}
	if s.IsDir() {
		if empty, err := r.deleteInside(d, name, s, counted); !empty {
			return false, err
		}
	}
	if err := r.remove(d, name, s); err != nil {
		return false, err
	}
	if counted {
		r.counters.FilesDeleted.Add(1)
		r.reporter.Item(progress.Deleted, d.FullPath(name), 0)
	}
	return true, nil
}

// deleteInside tells whether the directory is empty afterwards.
func (r *restorer) deleteInside(parent *dir, name string, s *fsops.Stat, counted bool) (empty bool, err error) {
	err = r.in(parent, func(at int) error {
		if above, err := fsops.Fstat(at); err != nil || above.Device != s.Device || fsops.IsMountPoint(at, name) {
			return cmp.Or(err, errMounted)
		}
		return nil
	})
	if err != nil {
		return false, err
	}
	if err := r.unlock(parent, name, s); err != nil {
		return false, err
	}
	d := strayDir(parent, name)
	defer func() { _ = r.handles.close(&d.handle) }()
	names, err := r.names(d)
	if err == nil {
		empty, err = r.deleteNames(d, names, counted)
	}
	if !empty && !r.DryRun && locksOutOwner(s) {
		_ = r.in(d, func(at int) error { return (&fsops.Entry{FD: at}).Chmod(s.Perm()) }) // It worked a moment ago.
	}
	return empty, err
}
