//go:build unix

package restore_test

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestWhatChangedAfterItsShardEndedIsRestoredAgain(t *testing.T) {
	t.Parallel()
	repo, _ := shardedRepo(t)
	c, alone := newCluster(t, repo, 3), newCluster(t, repo, 0)
	alone.run(t, 0)
	c.run(t, 1, 2, 3, 1, 2)           // The needless repeats leave records that a later restore finds.
	time.Sleep(30 * time.Millisecond) // Change times are coarse.
	stamp := unix.NsecToTimespec(forged.UnixNano())
	for _, name := range []string{"d0", "d1", "d2"} {
		dir := filepath.Join(c.Target, name)
		link := filepath.Join(dir, "link")
		testrepo.FlipByte(t, filepath.Join(dir, "x0"), 100)
		testrepo.Must(t, errors.Join(
			os.Chmod(dir, 0o755), os.Chmod(filepath.Join(dir, "x1"), 0o777), os.Remove(link), os.Symlink("elsewhere", link),
			unix.UtimesNanoAt(unix.AT_FDCWD, link, []unix.Timespec{stamp, stamp}, unix.AT_SYMLINK_NOFOLLOW)))
	}
	if !c.run(t, 3).Whole {
		t.Error("the job is not whole")
	}
	assertSame(t, c.Target, alone.Target)
}

func TestASplitFileThatFailedIsStillKnownAsHalfMade(t *testing.T) {
	t.Parallel()
	repo, pack := shardedRepo(t)
	c, alone := newCluster(t, repo, 4), newCluster(t, repo, 0)
	alone.run(t, 0)
	flip := func() { repo.Change(t, func() { testrepo.FlipByte(t, pack, 2_300_000) }) } // in the image
	flip()
	for number := 1; number <= 4; number++ {
		if r := c.attempt(t.Context(), number, nil); r.err != nil || r.Whole {
			t.Fatalf("shard %d: %+v", number, r)
		}
	}
	flip()
	c.Overwrite = decide.Never
	c.run(t, 0)
	got, want := testrepo.Survey(t, c.Target), testrepo.Survey(t, alone.Target)
	for _, name := range []string{"image", "big1"} {
		if got[name].Content != want[name].Content {
			t.Errorf("%s was kept half made", name)
		}
	}
}
