//go:build unix

package sweep

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/recovery"
)

var (
	errLastCopy    = errors.New("something else stands in its place, and is kept since it may be the last good copy of what the repository has lost; move it away")
	errNotSelected = errors.New("a directory with files that are not selected stands in its place; move it away")
)

// Swap is an entry that is whole under its temporary name, and waits for what stands at its own to go.
type Swap struct {
	Dir     *place.Dir
	Name    string
	Old     *fsops.Stat
	Marked  bool
	Outcome progress.Action
	Size    int64
}

// aside is something of the user's that has made way for a directory, and has one of our names now.
type aside struct {
	dir          *place.Dir
	name, former string
}

// Displacer collects what is in the way, and removes it at the end. It is safe for concurrent use until then.
type Displacer struct {
	Deleter *Deleter
	Markers *recovery.Markers
	Policy  decide.Policy

	mu     sync.Mutex
	swaps  []Swap
	asides []aside
	dirs   map[*place.Dir]bool
}

func (dp *Displacer) hold(d *place.Dir) {
	if dp.dirs == nil {
		dp.dirs = map[*place.Dir]bool{}
	}
	dp.dirs[d] = true
}

// Add queues an entry.
func (dp *Displacer) Add(s Swap) {
	dp.mu.Lock()
	defer dp.mu.Unlock()
	s.Name = strings.Clone(s.Name)
	dp.swaps = append(dp.swaps, s)
	dp.hold(s.Dir)
}

// AddAside queues what an interrupted run has set aside. Its former name may be unknown.
func (dp *Displacer) AddAside(d *place.Dir, name, former string) {
	dp.mu.Lock()
	defer dp.mu.Unlock()
	dp.asides = append(dp.asides, aside{d, name, strings.Clone(former)})
	dp.hold(d)
}

// SetAside frees a name for a directory.
func (dp *Displacer) SetAside(d *place.Dir, name string) error {
	tree := dp.Deleter.Tree
	if tree.DryRun {
		return nil
	} else if err := tree.MayDestroy(); err != nil {
		return err
	}
	// No directory can be renamed over a file. So the one that another shard has just made stays.
	to, err := takeFree(d.Temporary(name)+place.AsideSuffix, func(to string) error {
		fd, err := d.Open(to, func(at int, to string) (int, error) { return tree.FS.Create(at, to, 0o600) })
		if err != nil {
			return err
		}
		return tree.FS.Close(fd)
	})
	if err != nil {
		return err
	} else if err = d.In(func(at int) error { return tree.FS.Rename(at, name, to) }); err == nil {
		dp.AddAside(d, to, name)
		return nil
	}
	_ = d.In(func(at int) error { return tree.FS.Unlink(at, to) }) // The next run removes it otherwise.
	if errors.Is(err, unix.ENOTDIR) || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// takeFree puts the first number after a stem that gives a free name.
func takeFree(stem string, take func(name string) error) (to string, err error) {
	err = fs.ErrExist
	for number := 0; errors.Is(err, fs.ErrExist); number++ {
		to = stem + strconv.Itoa(number)
		err = take(to)
	}
	return to, err
}

// Waits tells whether a directory has yet to change.
func (dp *Displacer) Waits(d *place.Dir) bool { return dp.dirs[d] }

// Run follows the last chunk of the selection.
func (dp *Displacer) Run(ctx context.Context) error {
	tally := dp.Deleter.Tally
	for _, s := range dp.swaps {
		if err := ctx.Err(); err != nil {
			return err
		}
		err := dp.swap(ctx, s)
		if err == nil {
			tally.Done(s.Outcome, s.Dir, s.Name, s.Size)
		} else {
			_ = s.Dir.Discard(s.Dir.Temporary(s.Name)) // The next run removes it otherwise.
		}
		if err := tally.Fail(s.Dir, s.Name, err); err != nil {
			return err
		}
	}
	for _, a := range dp.asides {
		if err := tally.Fail(a.dir, a.name, dp.drop(a)); err != nil {
			return err
		}
	}
	return nil
}

func (dp *Displacer) swap(ctx context.Context, s Swap) error {
	tree := dp.Deleter.Tree
	if action, err := dp.Deleter.judge(s.Dir, s.Name, s.Old, true); action != decide.Remove {
		return cmp.Or(err, errLastCopy)
	} else if tree.DryRun {
		return nil
	}
	var err error
	if s.Old.IsDir() {
		err = dp.removeDir(ctx, &s)
	} else if dp.Policy.SparesEdits() {
		err = s.Dir.CheckUnedited(s.Name, s.Old)
	}
	if err == nil {
		err = s.Dir.Promote(s.Name, !s.Old.IsDir())
	}
	if err == nil && s.Marked {
		return dp.Markers.Clear(s.Dir, s.Name)
	}
	return err
}

func (dp *Displacer) removeDir(ctx context.Context, s *Swap) (err error) {
	if dp.Policy.Delete {
		// Emptying it gives it a new mtime, by which the next run would keep it.
		if err := dp.Markers.Set(s.Dir, s.Name, 0); err != nil {
			return err
		}
		s.Marked = true
		if _, err := dp.Deleter.deleteInside(ctx, s.Dir, s.Name, s.Old, false); err != nil {
			return err
		}
	}
	err = dp.Deleter.remove(s.Dir, s.Name, s.Old)
	switch {
	case !errors.Is(err, unix.ENOTEMPTY) && !errors.Is(err, unix.EEXIST):
		return err
	case !dp.Policy.Delete:
		return decide.ErrDirInTheWay
	}
	err = s.Dir.In(func(at int) error {
		return new(s.Dir.Entry(at, s.Name, fsops.NoFD)).SetTimes(s.Old.AccessTime, s.Old.ModTime)
	})
	if err == nil || !dp.Policy.TakesShortcuts() {
		_ = dp.Markers.Clear(s.Dir, s.Name) // If it stays, the next run tries the same.
	}
	return errNotSelected
}

func (dp *Displacer) drop(a aside) error {
	tree, tally := dp.Deleter.Tree, dp.Deleter.Tally
	if !tally.Lost() || tree.DryRun {
		return dp.Deleter.remove(a.dir, a.name, &fsops.Stat{})
	}
	// Under a name that is not one of ours, no later run takes it for a leftover.
	to, err := takeFree(a.name+"-kept", func(to string) error {
		return a.dir.In(func(at int) error { return tree.FS.RenameNew(at, a.name, to) })
	})
	if err == nil {
		tally.Reporter.Warn(fmt.Sprintf("what stood at %s is now %s: it may be the last good copy of what the repository has lost",
			a.dir.FullPath(a.former), a.dir.FullPath(to)))
	}
	return err
}
