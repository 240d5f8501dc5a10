//go:build unix

package restore

import (
	"cmp"
	"errors"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/repoadapter"
)

var (
	specialTypes = map[repoadapter.NodeType]uint32{
		repoadapter.BlockDevice: unix.S_IFBLK, repoadapter.CharDevice: unix.S_IFCHR, repoadapter.FIFO: unix.S_IFIFO,
	}
	errUnknownType = errors.New("the snapshot gives it a type that cannot be restored; exclude it")
)

// restoreSpecial makes a symbolic link, a device node or a FIFO.
func (r *restorer) restoreSpecial(d *dir, node *repoadapter.Node) error {
	r.counters.FilesTotal.Add(1)
	old, err := r.existing(d, node.Name)
	switch {
	case err != nil:
		return err
	case r.keeps(old, node):
		r.skipped(d, node.Name, 0)
		return nil
	case node.Type == repoadapter.UnknownType:
		return errUnknownType
	case !r.DryRun:
		if err := r.in(d, func(at int) error { return r.makeSpecial(d, at, node, old) }); err != nil {
			return err
		}
	}
	r.done(progress.OtherRestored, d, node.Name, 0)
	return nil
}

func (r *restorer) makeSpecial(d *dir, at int, node *repoadapter.Node, old *fsops.Stat) error {
	entry := fsops.Entry{FD: fsops.NoFD, Dir: at, Name: node.Name, Place: d}
	if node.Type == repoadapter.Symlink && old != nil && old.Links == 1 && fsops.LinksTo(at, node.Name, node.Extra.LinkTarget) {
		return r.setMetadata(&entry, node, true)
	}
	// What stands in its place is only given up once the new entry exists.
	if old != nil || r.keepsSome() {
		entry.Name = d.temporaryName(node.Name)
	}
	var err error
	if node.Type == repoadapter.Symlink {
		err = fsops.Symlink(node.Extra.LinkTarget, at, entry.Name)
	} else {
		err = entry.Mknod(specialTypes[node.Type]|ownerReadWrite, node.Extra.Device)
	}
	if err != nil {
		return explainExists(err)
	}
	metadataErr := r.setMetadata(&entry, node, d.inheritsACLs)
	if entry.Name != node.Name {
		err = r.moveIntoPlace(d, at, entry.Name, node.Name, old)
	}
	return cmp.Or(err, metadataErr)
}

// moveIntoPlace renames a temporary entry, or removes it if it cannot have the name.
func (r *restorer) moveIntoPlace(d *dir, at int, temporary, name string, old *fsops.Stat) (err error) {
	switch {
	case old == nil:
		if _, statErr := fsops.Lstat(at, name); statErr == nil {
			err = explainExists(unix.EEXIST)
		}
	case old.IsDir():
		err = r.clear(d, name, old)
	default:
		err = cmp.Or(r.checkProtected(old), r.confirmLock())
	}
	if err == nil {
		err = fsops.Rename(at, temporary, name)
	}
	if err != nil {
		_ = fsops.Unlink(at, temporary)
	}
	return err
}
