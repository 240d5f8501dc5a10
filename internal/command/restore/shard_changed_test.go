//go:build unix

package restore_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/command/job"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestWhatChangedAfterItsShardEndedIsRestoredAgain(t *testing.T) {
	t.Parallel()
	repo, _ := shardedRepo(t)
	c, alone := newCluster(t, repo, 3), newCluster(t, repo, 0)
	alone.run(t, 0)
	c.run(t, 1, 2, 3, 1, 2) // The needless repeats leave records that a later restore finds.
	awaitTick(t, c.Target)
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

// awaitTick returns once a change of a file would move its change time, however coarse that is.
func awaitTick(t *testing.T, near string) {
	t.Helper()
	var first time.Time
	for {
		probe, err := os.CreateTemp(filepath.Dir(near), "tick")
		testrepo.Must(t, err)
		info, err := probe.Stat()
		testrepo.Must(t, errors.Join(err, probe.Close(), os.Remove(probe.Name())))
		if first.IsZero() {
			first = info.ModTime()
		} else if info.ModTime().Sub(first) > 20*time.Millisecond { // The clock that stamps files lags behind the shards'.
			return
		}
		time.Sleep(time.Millisecond)
	}
}

func TestASplitFileThatChangedBetweenShardsIsReadAgain(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	var chunks []string
	for i := range 30 {
		chunks = append(chunks, string(testrepo.Noise(byte(i), 200_000+i)))
	}
	chunks[2] = strings.Repeat("text", 50_000) // It is no witness.
	f.Commit(f.File("image", chunks...), f.File("later", "small"))
	const spot = 500_000
	flip := func(t *testing.T, path string) { testrepo.FlipByte(t, path, spot) }
	for name, change := range map[string]func(t *testing.T, path string){
		"edited":    flip,
		"cut short": func(t *testing.T, path string) { testrepo.Must(t, os.Truncate(path, 1_500_000)) },
		"removed":   func(t *testing.T, path string) { testrepo.Must(t, os.Remove(path)) },
		"made again": func(t *testing.T, path string) {
			data, err := os.ReadFile(path)
			testrepo.Must(t, errors.Join(err, os.Remove(path), os.WriteFile(path, data, 0o600)))
			flip(t, path)
		},
	} {
		for _, overwrite := range []decide.Overwrite{decide.Always, decide.Never} {
			// The change comes before a shard that writes, before one that only reads, or before the finishing.
			for _, order := range []struct{ before, stopped, after []int }{{[]int{1}, nil, []int{2, 3}}, {[]int{2, 1}, nil, []int{2, 3}}, {[]int{2, 1}, []int{3}, []int{3}}} {
				t.Run(fmt.Sprint(name, overwrite, order), func(t *testing.T) {
					c := newCluster(t, repo, 3)
					c.Overwrite = overwrite
					c.run(t, order.before...)
					for _, number := range order.stopped {
						if r := c.attempt(t.Context(), number, killedWhenFinishing(c.dir)); r.err == nil {
							t.Fatal("the finishing was not stopped")
						}
					}
					awaitTick(t, c.Target)
					change(t, largestIn(t, c.Target))
					whole := c.run(t, order.after...).Whole
					if got, err := os.ReadFile(filepath.Join(c.Target, "image")); !whole || string(got) != strings.Join(chunks, "") {
						t.Errorf("the job is whole: %v, and the file is right: %v, %v", whole, string(got) == strings.Join(chunks, ""), err)
					}
				})
			}
		}
	}
}

func killedWhenFinishing(dir string) fsops.Gate {
	return gate(func(op fsops.Op) error {
		status, err := job.Inspect(dir)
		if err == nil && op.Call != fsops.CallClose && slices.ContainsFunc(status.Shards, func(s job.ShardStatus) bool { return s.State == job.Finishing }) {
			return context.Canceled
		}
		return err
	})
}

// largestIn finds a split file, under its own name or its temporary one.
func largestIn(t *testing.T, dir string) (path string) {
	t.Helper()
	entries, err := os.ReadDir(dir)
	testrepo.Must(t, err)
	var most int64
	for _, entry := range entries {
		info, err := entry.Info()
		if testrepo.Must(t, err); info.Size() > most {
			path, most = filepath.Join(dir, entry.Name()), info.Size()
		}
	}
	return path
}

func TestNeedlessRepeatsLeaveTheTargetAsItWas(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	var top []testrepo.Node
	for i := range 8 {
		// A FIFO is made anew, which moves its directory's mtime. An ordinary account has to open the directories.
		pipe := testrepo.Node{Name: "pipe", Type: "fifo", Mode: fs.ModeNamedPipe | 0o600, ModTime: forged.Format(time.RFC3339)}
		inner := f.Dir("inner", f.File("file", string(testrepo.Noise(byte(i), 1000))), pipe)
		inner.Mode = fs.ModeDir | 0o500
		outer := f.Dir(fmt.Sprint("d", i), inner)
		outer.Mode = fs.ModeDir | 0o555
		top = append(top, outer)
	}
	f.Commit(top...)
	alone := newCluster(t, repo, 0)
	alone.run(t, 0)
	for _, window := range []int64{0, 1} {
		c := newCluster(t, repo, 4)
		c.window = window
		c.run(t, 1, 2, 3, 4, 2)
		assertSame(t, c.Target, alone.Target)
		var shards sync.WaitGroup
		for _, number := range []int{1, 2, 4} {
			shards.Go(func() {
				if r := c.attempt(t.Context(), number, nil); r.err != nil || r.Whole || len(r.messages) > 0 {
					t.Errorf("shard %d: %+v %q", number, r, r.messages)
				}
			})
		}
		shards.Wait()
		assertSame(t, c.Target, alone.Target)
	}
}
