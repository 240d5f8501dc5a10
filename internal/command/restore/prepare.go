//go:build unix

package restore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// prepare makes everything but regular files, and decides what to do about each of those.
func (r *restorer) prepare(ctx context.Context) error {
	return r.descend(ctx, func(_ context.Context, d *dir) error {
		defer r.counters.PhaseDone.Add(1)
		if d.Selected {
			r.counters.FilesTotal.Add(1)
		}
		var err error
		if d.parent != nil {
			err = r.makeDir(d)
		}
		if err == nil && !d.fresh {
			err = r.in(d, func(at int) error { return r.survey(d, at) })
		}
		if d.failed = err != nil; d.failed && d.parent == nil {
			return fmt.Errorf("cannot read target directory %s: %w", r.Target, err)
		} else if d.failed {
			return r.reportOrStop(d.parent, d.Node.Name, err)
		}
		return r.prepareEntries(d)
	})
}

// existing describes what stands at a name, or is nil.
func (r *restorer) existing(d *dir, name string) (*fsops.Stat, error) {
	if d.fresh {
		return nil, nil
	} else if d.collisions[name] {
		return nil, errCollision
	}
	var s fsops.Stat
	err := r.in(d, func(at int) (err error) {
		s, err = fsops.Lstat(at, name)
		return err
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &s, nil
}

// keepsSome tells whether a later run would keep a half-made entry, so that each must be made under a temporary name.
func (r *restorer) keepsSome() bool { return r.Overwrite == Never || r.Overwrite == IfNewer }

// keeps tells whether --overwrite forbids touching what is there.
func (r *restorer) keeps(old *fsops.Stat, node *repoadapter.Node) bool {
	return old != nil && (r.Overwrite == Never || r.Overwrite == IfNewer && !timeOf(node.ModTime).After(old.ModTime))
}

var errKept = errors.New("the snapshot has a directory here, but --overwrite keeps what stands in its place; move that away")

func (r *restorer) makeDir(d *dir) error {
	name := d.Node.Name
	old, err := r.existing(d.parent, name)
	switch {
	case err != nil:
		return err
	case old != nil && old.IsDir():
		if err := r.checkProtected(old); err != nil {
			return err
		}
		return r.unlock(d.parent, name, old)
	case r.keeps(old, d.Node):
		return errKept
	}
	if err := r.clear(d.parent, name, old); err != nil {
		return err
	}
	d.fresh, d.inheritsACLs = true, d.parent.inheritsACLs
	if r.DryRun {
		return nil
	}
	return r.in(d.parent, func(at int) error { return explainExists(fsops.Mkdir(at, name)) })
}

// unlock lets the owner work in a directory. Its final mode comes last.
func (r *restorer) unlock(parent *dir, name string, s *fsops.Stat) error {
	if r.DryRun || !locksOutOwner(s) {
		return nil
	}
	return r.in(parent, func(at int) error {
		return (&fsops.Entry{FD: fsops.NoFD, Dir: at, Name: name}).Chmod(s.Perm() | ownerAll)
	})
}

func explainExists(err error) error {
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("%w; another program made it, or the target does not tell it from a name that differs in case", err)
	}
	return err
}

func (r *restorer) prepareEntries(d *dir) error {
	for i := range d.files {
		f := &d.files[i]
		if err := r.reportOrStop(d, f.node.Name, r.classify(f)); err != nil {
			return err
		}
	}
	for name := range d.leftovers { // Those that no file has taken up.
		if !r.DryRun {
			if err := r.reportOrStop(d, name, r.in(d, func(at int) error { return fsops.Unlink(at, name) })); err != nil {
				return err
			}
		}
	}
	for _, entry := range d.Entries {
		if entry.Dir == nil && entry.Node.Type != repoadapter.File {
			if err := r.reportOrStop(d, entry.Node.Name, r.restoreSpecial(d, entry.Node)); err != nil {
				return err
			}
		}
	}
	return nil
}

// classify gives a file its first state.
func (r *restorer) classify(f *file) error {
	d, node := f.dir, f.node
	old, err := r.existing(d, node.Name)
	if r.keeps(old, node) {
		f.state, f.size, f.obstacle = kept, int64(node.Size), old
		return nil
	}
	if err == nil && old != nil {
		err = r.checkProtected(old)
	}
	if err = cmp.Or(err, node.Extra.Missing); err != nil {
		r.counters.FilesTotal.Add(1)
		r.counters.BytesTotal.Add(node.Size)
		return err
	}
	for _, blob := range node.Content {
		f.size += int64(r.index.Locate(blob).Size)
	}
	if uint64(f.size) != node.Size {
		r.reporter.Warn(fmt.Sprintf("%s: the snapshot records %d bytes but holds %d, which are restored; the file may have changed during the backup",
			d.Join(node.Name), node.Size, f.size))
	}
	f.state, f.obstacle, f.beside = wanted, old, r.keepsSome()
	if old != nil && old.IsRegular() {
		f.old = &oldFile{source: source{dir: d, name: node.Name, stat: old}}
	}
	if f.beside && d.leftovers != nil {
		r.takeUpLeftover(f)
	}
	return nil
}

// takeUpLeftover goes on with the temporary file of an interrupted run.
func (r *restorer) takeUpLeftover(f *file) {
	name := f.dir.temporaryName(f.node.Name)
	if !f.dir.leftovers[name] || f.node.Extra.HardLink != nil {
		return
	}
	if s, _ := r.existing(f.dir, name); s != nil && s.IsRegular() && s.Links == 1 && s.UID == ownUID && s.Perm() == ownerReadWrite {
		f.old = &oldFile{source: source{dir: f.dir, name: name, stat: s}, leftover: true}
		delete(f.dir.leftovers, name)
	}
}
