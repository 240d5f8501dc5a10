//go:build unix

package restore

import (
	"context"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// finishDirs deletes strays and sets each directory's metadata, after that of all below it.
func (r *restorer) finishDirs(ctx context.Context) error {
	if r.Delete && r.contentLost.Load() {
		r.Delete = false
		r.reporter.Warn("not deleting extra files, since one may be the last good copy of a file that the repository has lost")
	}
	return r.descend(ctx, func(_ context.Context, d *dir) error {
		if !d.failed {
			d.unfinished.Store(int32(len(d.subdirs)))
			if len(d.subdirs) > 0 {
				return nil
			}
		}
		// Whoever finishes the last subdirectory goes on with its parent.
		for ; ; d = d.parent {
			if err := r.finishDir(d); err != nil || d.parent == nil || d.parent.unfinished.Add(-1) > 0 {
				return err
			}
		}
	})
}

func (r *restorer) finishDir(d *dir) error {
	defer r.counters.PhaseDone.Add(1)
	if d.failed {
		return nil
	}
	if r.Delete {
		if err := r.deleteStrays(d); err != nil {
			return err
		}
	}
	if d.parent == nil {
		return nil
	}
	if !r.DryRun {
		err := r.in(d, func(fd int) error {
			return r.in(d.parent, func(at int) error {
				return r.setMetadata(&fsops.Entry{FD: fd, Dir: at, Name: d.Node.Name, Place: d.parent}, d.Node, !d.fresh || d.inheritsACLs)
			})
		})
		_ = r.handles.close(&d.handle) // Nothing was written through it.
		if err != nil {
			return r.reportOrStop(d.parent, d.Node.Name, err)
		}
	}
	r.done(progress.OtherRestored, d.parent, d.Node.Name, 0)
	return nil
}
