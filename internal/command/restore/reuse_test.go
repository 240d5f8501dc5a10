//go:build unix

package restore

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/restic-rush/restic-rush/internal/target"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// lostToAnEdit is the most that the chunker can fail to find around one change.
const lostToAnEdit = 16*mib + 1000

func TestMovedContentIsNotDownloaded(t *testing.T) {
	t.Parallel()
	image, files := noise(1, 80*mib), testrepo.Files{"left": noise(2, 3*mib), "right": noise(3, 4*mib)}
	for i := range 50 {
		files[fmt.Sprintf("dir/%d", i)] = noise(byte(10+i), 100_000+i)
	}
	files["image"] = image
	source, _, j := backedUp(t, files)
	j.remote(t, slownet.Model{})
	j.tuning.Window = oneWindow
	j.run(t)

	must(t, os.Rename(j.path("dir"), j.path("renamed")))
	testrepo.Files{"left": files["right"], "right": files["left"]}.Write(t, j.Target)
	j.Delete = true
	if stats := j.run(t).stats; stats.DataBytes != 0 {
		t.Errorf("fetched %d bytes for renamed files", stats.DataBytes)
	}
	testrepo.AssertSameTree(t, j.Target, source)

	testrepo.Files{"image": image[:10*mib] + "inserted" + image[10*mib:]}.Write(t, j.Target)
	if stats := j.run(t).stats; stats.DataBytes > lostToAnEdit {
		t.Errorf("fetched %d bytes for shifted content", stats.DataBytes)
	}
	testrepo.AssertSameTree(t, j.Target, source)
}

func TestReuseDirectory(t *testing.T) {
	t.Parallel()
	source, _, j := backedUp(t, testrepo.Files{"big": noise(1, 6*mib), "small": noise(2, 1000), "spoilt": noise(3, 2000)})
	elsewhere := testrepo.Files{"x/y": noise(1, 6*mib), "z": noise(2, 1000), "spoilt": noise(4, 2000)}.Write(t, scratch(t))
	before := fmt.Sprint(testrepo.Survey(t, elsewhere))
	j.Reuse = []string{elsewhere}
	if stats := j.run(t).stats; stats.BytesReused != 6*mib+1000 || stats.DataBytes > 2100 {
		t.Errorf("reused %d bytes and fetched %d", stats.BytesReused, stats.DataBytes)
	}
	testrepo.AssertSameTree(t, j.Target, source)
	if after := fmt.Sprint(testrepo.Survey(t, elsewhere)); before != after {
		t.Errorf("the directory changed from\n%v\nto\n%v", before, after)
	}

	j.Target = filepath.Join(elsewhere, "x")
	if j.attempt(t.Context(), t).err == nil {
		t.Error("restored into a --reuse directory")
	}
}

func TestAnInterruptedRestoreGoesOn(t *testing.T) {
	t.Parallel()
	source, repo, _ := backedUp(t, testrepo.Files{"big": noise(1, 60*mib)})
	for _, overwrite := range []decide.Overwrite{decide.Always, decide.Never} {
		for _, tamper := range []bool{false, true} {
			j := jobFor(t, repo)
			j.Overwrite, j.cacheDir = overwrite, t.TempDir()
			written := interruptHalfWay(t, j)
			if tamper {
				names, err := os.ReadDir(j.Target)
				must(t, err)
				testrepo.FlipByte(t, j.path(names[0].Name()), 0)
			}
			stats := j.run(t).stats
			testrepo.AssertSameTree(t, j.Target, source)
			if !tamper && stats.DataBytes > 60*mib-written+10_000 {
				t.Errorf("%d bytes were written, yet %d were fetched", written, stats.DataBytes)
			}
			// A slow disk may not have synced in time, which only costs hashing.
			if stats.BytesResumed != 0 && (tamper || !fsops.CanSync || stats.BytesResumed != written) {
				t.Errorf("tampered: %v; %d bytes were written, and %d trusted", tamper, written, stats.BytesResumed)
			}
			if logs, _ := filepath.Glob(filepath.Join(j.cacheDir, "*", "recovery", "*")); len(logs) > 0 {
				t.Errorf("the log is still there: %q", logs)
			}
		}
	}
}

// interruptHalfWay cancels a restore at its first request after a third of the bytes are written, and returns how many are.
func interruptHalfWay(t *testing.T, j job) int64 {
	t.Helper()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	j.recorder, j.tuning.Memory, j.WriteOrder = &recorder{}, 1, target.SequentialOrder
	j.remote(t, slownet.Model{Script: func(backend.File, int) slownet.Fault {
		if j.recorder.Counters().BytesDone.Load() > 20*mib {
			cancel()
		}
		return slownet.None
	}})
	out := j.attempt(ctx, t)
	if !errors.Is(out.err, context.Canceled) {
		t.Fatalf("the restore ended with %v", out.err)
	}
	return int64(out.Counters().BytesDone.Load())
}
