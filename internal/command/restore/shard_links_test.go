//go:build unix

package restore_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestShardsCopyALinkedFileOnlyForTheSakeOfAnotherName(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	var dirs []testrepo.Node
	for i := range 3 {
		nodes := []testrepo.Node{f.File("filler", string(testrepo.Noise(byte(i), 50_000)))}
		for inode, name := range []string{"mode", "shared", "time"} {
			node := f.File(name, name)
			node.Inode, node.Links = inode+1, 3
			nodes = append(nodes, node)
		}
		dirs = append(dirs, f.Dir(fmt.Sprint("d", i), append(nodes, f.File("twin"))...))
	}
	f.Commit(dirs...)
	alone := newCluster(t, repo, 0)
	alone.run(t, 0)
	for _, overwrite := range []decide.Overwrite{decide.Always, decide.IfChanged} {
		for _, window := range []int64{0, 1} {
			t.Run(fmt.Sprint(overwrite, window), func(t *testing.T) {
				c, outside := newCluster(t, repo, 3), quickDir(t)
				c.run(t, 0)
				in := func(name string) string { return filepath.Join(c.Target, name) }
				testrepo.Must(t, errors.Join(
					os.Chmod(in("d0/mode"), 0o604), os.Chtimes(in("d0/time"), time.Time{}, forged.Add(-time.Hour)),
					os.Chmod(in("d0/shared"), 0o604), os.Link(in("d0/shared"), filepath.Join(outside, "shared")),
					os.Remove(in("d2/twin")), os.Link(in("d0/twin"), in("d2/twin"))))
				before, inodes := testrepo.Survey(t, outside), map[string]os.FileInfo{}
				for _, name := range []string{"d0/mode", "d0/time"} {
					file, err := os.Open(in(name)) // Its inode number cannot be used again meanwhile.
					testrepo.Must(t, err)
					t.Cleanup(func() { testrepo.Must(t, file.Close()) })
					inodes[name], err = file.Stat()
					testrepo.Must(t, err)
				}
				c.Overwrite, c.window = overwrite, window
				if r := c.run(t, 3, 1, 2); !r.Whole || len(r.messages) > 0 {
					t.Errorf("%+v %q", r, r.messages)
				}
				for name, old := range inodes {
					if now, err := os.Stat(in(name)); err != nil || !os.SameFile(old, now) {
						t.Errorf("%s was copied: %v", name, err)
					}
				}
				if diff := cmp.Diff(before, testrepo.Survey(t, outside)); diff != "" {
					t.Errorf("a name outside has changed:\n%s", diff)
				}
				assertSame(t, c.Target, alone.Target)
			})
		}
	}
}
