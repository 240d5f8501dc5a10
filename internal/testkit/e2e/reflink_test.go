//go:build linux

package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func usedSpace(t *testing.T, dir string) int {
	t.Helper()
	f, err := os.Open(dir)
	testrepo.Must(t, err)
	defer func() { _ = f.Close() }()
	testrepo.Must(t, unix.Syncfs(int(f.Fd())))
	var s unix.Statfs_t
	testrepo.Must(t, unix.Statfs(dir, &s))
	return int(s.Blocks-s.Bfree) * int(s.Bsize)
}

func TestReflinks(t *testing.T) {
	needRoot(t)
	const size = 6 * mib
	content, equal := noise(1, size+123), testrepo.Files{}
	for i := range 10 {
		equal[fmt.Sprint(i)] = content
	}
	equalRepo, equalSource := backedUp(t, equal)

	// Its middle chunk stands twice at the same place in a block, and once elsewhere.
	rangesRepo, middle := testrepo.New(t), content[:size]
	forger := rangesRepo.Forge(t)
	forger.Commit(forger.File("a", "12", middle, noise(2, 64*kib), middle, "3", middle))
	ranges := testrepo.Files{"a": "12" + middle + noise(2, 64*kib) + middle + "3" + middle}

	for _, kind := range []string{"xfs", "btrfs"} {
		t.Run(kind, func(t *testing.T) {
			disk := mountImage(t, kind)
			restoreTaking := func(copies int, repo *testrepo.Repo, name string, args ...string) string {
				t.Helper()
				target, before := filepath.Join(disk, name), usedSpace(t, disk)
				on(t, repo).restore(t, target, append(args, "--verify")...).exits(t, 0)
				if used := usedSpace(t, disk) - before; (used+size/2)/size != copies {
					t.Errorf("%s takes %d bytes, want about %d times %d", name, used, copies, size)
				}
				return target
			}
			shared := restoreTaking(1, equalRepo, "shared")
			apart := restoreTaking(10, equalRepo, "apart", "--reflink", "never")
			reused := restoreTaking(0, equalRepo, "reused", "--reuse", apart)
			inOrder := restoreTaking(1, equalRepo, "in order", "--write-order", "sequential", "--overwrite", "never")
			assertHolds(t, restoreTaking(2, rangesRepo, "ranges"), ranges)

			testrepo.FlipByte(t, filepath.Join(shared, "0"), mib)
			assertHolds(t, shared, testrepo.Files{"1": content, "9": content})
			repair := on(t, equalRepo).restore(t, shared, "--verify")
			repair.exits(t, 0)
			if s := repair.stats; s.Reused == 0 {
				t.Errorf("the repair copied %d bytes and cloned %d, want a chunk from an equal file", s.Reused, s.Cloned)
			}
			for _, target := range []string{shared, apart, reused, inOrder} {
				testrepo.AssertSameTree(t, target, equalSource)
			}
		})
	}
}
