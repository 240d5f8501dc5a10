//go:build unix

package restore

import (
	"fmt"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// thrice has the same files in three directories, some of which their owner may not read.
func thrice(t *testing.T) (source string, repo *testrepo.Repo, distinct int64) {
	const files, size = 12, 20_000
	content := testrepo.Files{}
	for _, dir := range []string{"a/deep", "b", "c"} {
		for i := range files {
			content[fmt.Sprintf("%s/%02d", dir, i)] = noise(byte(i), size)
		}
		content[dir+"/large"] = noise(99, 3*mib) + dir
	}
	source, repo = content.Write(t, scratch(t)), testrepo.New(t)
	must(t, os.Link(filepath.Join(source, "a/deep/00"), filepath.Join(source, "c/link")))
	if os.Geteuid() == 0 { // Nobody else can back them up.
		must(t, os.Chmod(filepath.Join(source, "a/deep/01"), 0))
	}
	must(t, os.Chmod(filepath.Join(source, "a/deep"), 0o500))
	repo.Backup(t, source)
	whole := jobFor(t, repo)
	whole.tuning.Window = oneWindow
	return source, repo, whole.run(t).stats.BytesNeeded
}

func figures(c *progress.Counters) [6]uint64 {
	return [...]uint64{c.FilesTotal.Load(), c.FilesDone.Load(), c.FilesSkipped.Load(), c.BytesTotal.Load(), c.BytesDone.Load(), c.FilesDeleted.Load()}
}

func TestWindowsFetchNoChunkTwiceAndCountAsOneDoes(t *testing.T) {
	t.Parallel()
	source, repo, distinct := thrice(t)
	for name, before := range map[string]testrepo.Files{
		"empty":     {},
		"outdated":  {"a/deep/02": "old", "a/deep/large": noise(1, mib), "b/03": noise(3, 20_000), "c/04": "old", "stray": "x"},
		"displaced": {"a/deep/05/in the way": "x"},
	} {
		var want [6]uint64
		for _, window := range []int64{oneWindow, 3000, 1} {
			j := jobFor(t, repo)
			j.remote(t, slownet.Model{})
			j.tuning.Window, j.Delete, j.Verify, j.Overwrite = window, true, true, decide.IfChanged
			before.Write(t, j.Target)
			out := j.run(t)
			testrepo.AssertSameTree(t, j.Target, source)
			if window == oneWindow {
				want = figures(out.Counters())
			}
			if got := figures(out.Counters()); out.stats.BytesNeeded > distinct || got != want {
				t.Errorf("%s, window %d: fetched %d bytes of %d distinct ones; counted %v, want %v", name, window, out.stats.BytesNeeded, distinct, got, want)
			}
		}
	}
}

func TestAChunkIsFetchedAgainIfItsFirstHomeHasChanged(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{"a": noise(1, 5000), "b": "between", "c": noise(1, 5000), "d": noise(1, 5000)}
	_, _, j := backedUp(t, files)
	j.tuning.Window, j.recorder = 1, &recorder{onItem: func(path string) {
		if path == "/b" {
			must(t, os.WriteFile(j.path("a"), []byte(noise(2, 5000)), 0o600))
		}
	}}
	out := j.run(t)
	files["a"] = noise(2, 5000)
	expectFiles(t, j.Target, files)
	if out.stats.BytesReused != 5000 {
		t.Errorf("%d bytes were reused; d should come from c", out.stats.BytesReused)
	}
}

type failNamingA struct{}

func (failNamingA) Pass(op fsops.Op) error {
	if op.Call == fsops.CallRename && op.Name == "a" {
		return syscall.EIO
	}
	return nil
}

func TestNamesInLaterWindowsFailWithTheirLeader(t *testing.T) {
	t.Parallel()
	source, repo := testrepo.Files{"a": "content"}.Write(t, scratch(t)), testrepo.New(t)
	must(t, os.Link(filepath.Join(source, "a"), filepath.Join(source, "b")))
	repo.Backup(t, source)
	j := jobFor(t, repo)
	j.tuning.Window, j.Overwrite = 1, decide.Never
	j.FS.Gate = failNamingA{}
	j.run(t, "/a", "/b")
	j.FS = fsops.FS{}
	j.run(t)
	testrepo.AssertSameTree(t, j.Target, source)
}
