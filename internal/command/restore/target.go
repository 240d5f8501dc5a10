//go:build unix

package restore

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/restic-rush/restic-rush/internal/base/disk"
	"github.com/restic-rush/restic-rush/internal/target/bypass"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/planner"
)

// distantWorkers hides the latency of a network file system.
const distantWorkers = 16

func isEmptyDir(path string) bool {
	fd, err := fsops.OpenPath(path)
	if err != nil {
		return errors.Is(err, fs.ErrNotExist)
	}
	f := os.NewFile(uintptr(fd), path)
	defer func() { _ = f.Close() }()
	names, _ := f.Readdirnames(1)
	return len(names) == 0
}

// openTarget makes and opens the target, and learns what kind of place it is.
func (r *restorer) openTarget() (err error) {
	if r.root.path, err = filepath.Abs(r.Target); err != nil {
		return err
	}
	r.closeTarget = r.handles.closeIdle
	r.findProtected()
	if err := r.refuseProtected(r.root.path); err != nil {
		return err
	}
	before, err := fsops.StatPath(r.root.path)
	if r.DryRun && errors.Is(err, fs.ErrNotExist) {
		r.root.fresh = true
		return nil
	} else if !r.DryRun {
		if err := os.MkdirAll(r.root.path, 0o700); err != nil {
			return fmt.Errorf("cannot create target directory: %w", err)
		}
		if err == nil && locksOutOwner(&before) && os.Chmod(r.root.path, fileMode(before.Perm()|ownerAll)) == nil {
			r.closeTarget = func() {
				r.handles.closeIdle()
				_ = os.Chmod(r.root.path, fileMode(before.Perm())) // It worked a moment ago.
			}
		}
	}
	fd, err := r.enter(r.root)
	if err != nil {
		return fmt.Errorf("cannot open target directory %s: %w", r.Target, err)
	}
	defer r.leave(r.root)
	r.fs = fsops.Describe(fd)
	r.fs.Clones = r.fs.Clones && !r.NoReflink
	if r.fs.Distant {
		r.workers = max(r.workers, distantWorkers)
	}
	spins := disk.Rotational(r.root.path)
	r.disk = bypass.NewDisk(r.fs, spins, r.DirectIO)
	if r.WriteOrder == SequentialOrder || r.WriteOrder == AutoOrder && (r.fs.Distant || spins) {
		r.order = planner.Sequential
	}
	return r.checkReuse()
}

// findProtected notes what must not change, even if it lies in the target.
func (r *restorer) findProtected() {
	r.protected = map[fsops.Identity]string{}
	protect := func(path, what string) {
		if s, err := fsops.StatPath(path); err == nil {
			r.protected[s.Identity] = what
		}
	}
	if repository := r.session.LocalDir; repository != "" {
		for _, name := range []string{"config", "data", "index", "keys", "locks", "snapshots"} {
			protect(filepath.Join(repository, name), "the repository")
		}
	}
	for _, path := range r.Reuse {
		protect(path, "a --reuse directory")
	}
	protect(r.session.Tuning.StageDir, "the stage")
}

func (r *restorer) checkProtected(s *fsops.Stat) error {
	if what, ok := r.protected[s.Identity]; ok {
		return fmt.Errorf("it belongs to %s, which is never changed; exclude it, or choose another target", what)
	}
	return nil
}

// refuseProtected fails if the path lies in something protected.
func (r *restorer) refuseProtected(path string) error {
	for ; ; path = filepath.Dir(path) {
		if resolved, err := filepath.EvalSymlinks(path); err == nil {
			path = resolved
		}
		if s, err := fsops.StatPath(path); err == nil && r.checkProtected(&s) != nil {
			return fmt.Errorf("cannot restore to %s: it lies in %s, which is never changed; choose another target", r.Target, r.protected[s.Identity])
		}
		if path == filepath.Dir(path) {
			return nil
		}
	}
}

func (r *restorer) checkReuse() error {
	for _, path := range r.Reuse {
		fd, err := fsops.OpenPath(path)
		if err != nil {
			return fmt.Errorf("--reuse %s: %w; it must be a directory that you can read", path, err)
		}
		_ = fsops.Close(fd)
	}
	return nil
}
