//go:build unix

package restore

import (
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/testkit/faultfs"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// Modes do not bind root, so TestAsAnotherUser repeats the tests of this file.

func TestADryRunPassesLockedDirectoriesOfItsOwn(t *testing.T) {
	t.Parallel()
	source, repo, _ := backedUp(t, testrepo.Files{"dir/file": "new", "dir/sub/file": "new", "top": "new"})
	for _, locked := range []string{".", "dir", "stray"} {
		for _, mode := range []fs.FileMode{0, 0o300, 0o600} {
			j := jobFor(t, repo)
			testrepo.Files{"dir/file": "old", "dir/sub/extra": "", "stray/extra": ""}.Write(t, j.Target)
			must(t, os.Chmod(j.path(locked), mode))
			j.DryRun, j.Delete = true, true
			for _, j.tuning.Window = range []int64{oneWindow, 1} {
				said := j.run(t).messages
				if warned := len(said) == 1 && strings.Contains(said[0], j.path(locked)); warned != (os.Geteuid() != 0) {
					t.Errorf("%s with mode %o: %q", locked, mode, said)
				}
			}
			if info, err := os.Stat(j.path(locked)); err != nil || info.Mode().Perm() != mode {
				t.Errorf("%s with mode %o has changed (%v)", locked, mode, err)
			}
			j.DryRun = false
			j.run(t)
			must(t, os.Chmod(j.Target, 0o700))
			testrepo.AssertSameTree(t, j.Target, source)
		}
	}
}

func TestARunGoesOnInDirectoriesThatAnotherHasLocked(t *testing.T) {
	t.Parallel()
	source, repo := testrepo.Files{"dir/first": "1", "dir/second": "2", "dir/sub/file": "3", "top": "4"}.Write(t, scratch(t)), testrepo.New(t)
	must(t, os.Link(filepath.Join(source, "dir/first"), filepath.Join(source, "dir/link")))
	must(t, os.Symlink("first", filepath.Join(source, "dir/symlink")))
	must(t, os.Chmod(filepath.Join(source, "dir"), 0o555))
	repo.Backup(t, source)
	calls := []fsops.Call{fsops.CallCreate, fsops.CallMkdir, fsops.CallLink, fsops.CallSymlink, fsops.CallRename, fsops.CallUnlink}
	for _, mode := range []decide.Overwrite{decide.Always, decide.Never} {
		for _, window := range []int64{oneWindow, 1} {
			j := jobFor(t, repo)
			testrepo.Files{"dir/stray": "x"}.Write(t, j.Target)
			must(t, os.Chmod(j.Target, 0o500))
			j.Overwrite, j.tuning.Window = mode, window
			other := j
			other.filter(t, filter.Rules{Include: filter.Patterns{Exact: []string{"/dir/second"}}})
			j.filter(t, filter.Rules{Exclude: filter.Patterns{Exact: []string{"/dir/second"}}})
			j.Delete = true
			// The other run ends just before the first call of each kind. Had it been the one to unlock the target, it would lock that too.
			ends := map[fsops.Call]func(){}
			var alone sync.Mutex
			for _, call := range calls {
				ends[call] = sync.OnceFunc(func() {
					alone.Lock()
					defer alone.Unlock()
					if out := other.attempt(t.Context(), t); out.err != nil || len(out.failed) > 0 {
						t.Errorf("the other run: %v, %q", out.err, out.messages)
					}
					must(t, os.Chmod(j.Target, 0o500))
				})
			}
			j.FS.Gate = faultfs.Func(func(op fsops.Op) error {
				if end := ends[op.Call]; end != nil {
					end()
				}
				return nil
			})
			j.run(t)
			testrepo.AssertSameTree(t, j.Target, source)
			if info, err := os.Stat(j.Target); err != nil || info.Mode().Perm() != 0o500 {
				t.Errorf("the target is now %v (%v)", info.Mode(), err)
			}
		}
	}
}
