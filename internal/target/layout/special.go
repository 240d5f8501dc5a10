//go:build unix

package layout

import (
	"cmp"
	"context"
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/base/parallel"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/sweep"
	"github.com/restic-rush/restic-rush/repoadapter"
)

var specialTypes = map[repoadapter.NodeType]uint32{
	repoadapter.Symlink: unix.S_IFLNK, repoadapter.FIFO: unix.S_IFIFO, repoadapter.BlockDevice: unix.S_IFBLK, repoadapter.CharDevice: unix.S_IFCHR,
}

// restoreSpecial makes a symbolic link, a device node or a FIFO, and tells whether that stands at its name now.
func (p *Preparer) restoreSpecial(f *Folder, node *repoadapter.Node) (there bool, err error) {
	p.Tally.FilesTotal.Add(1)
	v, err := p.look(f, node, nil)
	if err != nil {
		return false, err
	} else if v.action == decide.Keep {
		p.Tally.Skipped(f.Dir, node.Name, 0)
		return false, nil
	}
	var metadataErr error
	if !p.Tree.DryRun {
		err = f.In(func(at int) error {
			entry := f.Entry(at, node.Name, fsops.NoFD)
			if v.action == decide.Replace || v.action == decide.Displace {
				entry.Name = f.Temporary(node.Name)
			}
			if v.action != decide.SetMetadata {
				if err := makeSpecial(&entry, node); err != nil {
					return place.ExplainExists(err)
				}
			}
			metadataErr = p.Metadata.Set(&entry, node, f.InheritsACLs || v.action == decide.SetMetadata)
			if v.action == decide.Replace {
				return f.Promote(node.Name, v.Stat != nil)
			}
			return nil
		})
	}
	if err != nil {
		return false, err
	} else if v.action == decide.Displace {
		p.Displacer.Add(sweep.Swap{Dir: f.Dir, Name: node.Name, Old: v.Stat, Marked: v.marked, Outcome: progress.OtherRestored})
		return false, metadataErr
	}
	p.Tally.Done(progress.OtherRestored, f.Dir, node.Name, 0)
	return true, cmp.Or(metadataErr, p.unmark(f, node.Name, v))
}

func makeSpecial(e *fsops.Entry, node *repoadapter.Node) error {
	if node.Type == repoadapter.Symlink {
		return e.FS.Symlink(node.Extra.LinkTarget, e.Dir, e.Name)
	}
	return e.Mknod(specialTypes[node.Type]|metadata.Private, node.Extra.Device)
}

// Confirm reports the symbolic links and special files that have gone since Prepare.
func (p *Preparer) Confirm(ctx context.Context, b *Batch) error {
	return parallel.ForEach(ctx, p.Workers, b.all(), func(f *Folder) error {
		if f.failed {
			return nil
		}
		for _, node := range f.specials {
			err := f.In(func(at int) error {
				s, err := p.Tree.FS.Lstat(at, node.Name)
				if errors.Is(err, fs.ErrNotExist) || err == nil && s.Mode&unix.S_IFMT != specialTypes[node.Type] {
					return place.ErrSwapped
				}
				return err
			})
			if err := p.Tally.Fail(f.Dir, node.Name, err); err != nil {
				return err
			}
		}
		return nil
	})
}
