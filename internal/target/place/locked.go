//go:build unix

package place

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// The owner's rights to a directory.
const (
	ToEnter = 0o100
	ToList  = 0o500
)

// mostUnlocks is how often in a row one call may find that another restore has locked its directory.
const mostUnlocks = 8

// LocksOutOwner tells whether we own a directory, but its mode keeps us from working in it.
func LocksOutOwner(s *fsops.Stat) bool {
	return OwnUID != 0 && s.UID == OwnUID && s.Perm()&ownerAll != ownerAll
}

// Unlock lets the owner work in the directory that stands at a name.
func (d *Dir) Unlock(name string, s *fsops.Stat) error {
	if d.tree.DryRun || !LocksOutOwner(s) {
		return nil
	}
	return d.In(func(at int) error { return new(d.Entry(at, name, fsops.NoFD)).Chmod(s.Perm() | ownerAll) })
}

// unlockRoot lasts until the tree is closed.
func (t *Tree) unlockRoot(s *fsops.Stat) error {
	err := unix.Chmod(t.Root.name, s.Perm()|ownerAll)
	if err == nil {
		t.rootMode.Store(new(s.Perm()))
	}
	return err
}

// KeepUnlocked says whether this run has yet to give the directory its mode. Until then it
// unlocks it again whenever another restore, which is done there, has made it read-only.
func (d *Dir) KeepUnlocked(keep bool) { d.keptUnlocked.Store(keep && OwnUID != 0 && !d.tree.DryRun) }

// again repeats work that has failed, for as long as the directory's mode may be the cause.
func (d *Dir) again(at int, work func(at int) error, err error) error {
	for try := 0; try < mostUnlocks && errors.Is(err, unix.EACCES); try++ {
		s, statErr := d.tree.FS.Fstat(at)
		switch {
		case statErr != nil || s.UID != OwnUID:
			return err
		case LocksOutOwner(&s):
			if d.unlockSelf(&s) != nil {
				return err
			}
		case try > 0: // Another worker or restore may have unlocked it since, but hardly twice.
			return err
		}
		err = work(at)
	}
	return err
}

func (d *Dir) unlockSelf(s *fsops.Stat) error {
	if d.parent == nil {
		return d.tree.unlockRoot(s)
	}
	return d.parent.Unlock(d.name, s)
}

// Hides tells, with a warning, whether a dry run lacks a right to the directory that a real one would give itself.
func (d *Dir) Hides(s *fsops.Stat, access uint32) bool {
	if !d.tree.DryRun || !s.IsDir() || !LocksOutOwner(s) || s.Perm()&access == access {
		return false
	}
	d.tree.Warn(fmt.Sprintf("a dry run cannot look into %s, so it may not tell all that would happen there; a real run unlocks it, as `chmod u+rx` does", d.FullPath("")))
	return true
}
