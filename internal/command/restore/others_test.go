//go:build unix

package restore

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/target"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/tally"
	"github.com/restic-rush/restic-rush/internal/testkit/faultfs"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

var chunked = testrepo.Files{"file": "first second third"}

// chunkedJob writes one file in three writes, in order.
func chunkedJob(t *testing.T) job {
	t.Helper()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	f.Commit(f.File("file", "first ", "second ", "third"))
	j := jobFor(t, repo)
	j.WriteOrder = target.SequentialOrder
	return j
}

// afterFirstWrite has something happen once, just before the job looks at its file for the second write.
func (j *job) afterFirstWrite(event func()) {
	var written, looks atomic.Int64
	j.FS.Gate = faultfs.Func(func(op fsops.Op) error {
		if op.Call == fsops.CallWrite {
			written.Add(1)
		} else if op.Call == fsops.CallStat && written.Load() == 1 && looks.Add(1) == 2 {
			time.Sleep(20 * time.Millisecond) // Older kernels stamp files with a coarse clock.
			event()
		}
		return nil
	})
}

func overwriteStart(t *testing.T, path string) {
	t.Helper()
	f, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	_, err = f.WriteString("F")
	must(t, errors.Join(err, f.Close()))
}

func TestWhatAnotherProgramDoesToAFileIsAnError(t *testing.T) {
	t.Parallel()
	j := chunkedJob(t)
	for name, meddle := range map[string]func(path string){
		"removed":  func(path string) { must(t, os.Remove(path)) },
		"renamed":  func(path string) { must(t, os.Rename(path, path+".moved")) },
		"written":  func(path string) { overwriteStart(t, path) },
		"extended": func(path string) { must(t, os.Truncate(path, 100)) },
		"directory moved": func(path string) {
			must(t, errors.Join(os.Rename(filepath.Dir(path), filepath.Dir(path)+".moved"), os.Mkdir(filepath.Dir(path), 0o700)))
		},
	} {
		j.Target = filepath.Join(scratch(t), "target")
		j.afterFirstWrite(func() { meddle(j.path("file")) })
		if out := j.run(t, "/file"); !strings.Contains(out.messages[0], "another program") {
			t.Errorf("%s: %q", name, out.messages)
		}
	}
	j.Target = scratch(t)
	j.afterFirstWrite(func() { must(t, os.Chmod(j.path("file"), 0o640)) })
	j.run(t)
	expectFiles(t, j.Target, chunked)
}

func TestAFileThatGoesAfterItWasWrittenIsAnError(t *testing.T) {
	t.Parallel()
	j := chunkedJob(t)
	for _, meddle := range []func(string){func(path string) { must(t, os.Remove(path)) }, func(path string) { overwriteStart(t, path) }} {
		j.Target = scratch(t)
		var timed atomic.Bool
		j.FS.Gate = faultfs.Func(func(op fsops.Op) error {
			if op.Call == fsops.CallSetTimes {
				timed.Store(true)
			} else if op.Call == fsops.CallClose && timed.Swap(false) {
				meddle(j.path("file"))
			}
			return nil
		})
		j.run(t, "/file")
	}
}

func TestTheLogDoesNotVouchForWhatAnotherProgramWrote(t *testing.T) {
	t.Parallel()
	j := chunkedJob(t)
	j.cacheDir = t.TempDir()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	first := j
	first.afterFirstWrite(func() { overwriteStart(t, j.path("file")) })
	meddler, writes := first.FS.Gate, 0
	first.FS.Gate = faultfs.Func(func(op fsops.Op) error {
		if op.Call == fsops.CallWrite {
			if writes++; writes == 3 {
				cancel()
				return context.Canceled
			}
		}
		return meddler.Pass(op)
	})
	if out := first.attempt(ctx, t); out.err == nil {
		t.Fatal("the first run was not interrupted")
	}
	if resumed := j.run(t).stats.BytesResumed; resumed != 0 {
		t.Errorf("%d bytes were trusted", resumed)
	}
	expectFiles(t, j.Target, chunked)
}

func TestVerifyBelievesNoLogAndNoTime(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	f.Commit(f.File("door"), testrepo.Node{Name: "error", Type: "irregular"}, f.File("file", noise(1, mib), noise(2, mib)))
	for _, mode := range []decide.Overwrite{decide.Always, decide.IfChanged, decide.Never} {
		j := jobFor(t, repo)
		j.cacheDir, j.Overwrite = t.TempDir(), mode
		j.run(t, "/error") // which leaves the log
		j.Verify = true
		if stats := j.run(t, "/error").stats; stats.BytesResumed != 0 || mode != decide.Never && stats.BytesCompared != 2*mib {
			t.Errorf("mode %d: %d bytes were trusted, and %d compared", mode, stats.BytesResumed, stats.BytesCompared)
		}
		testrepo.FlipByte(t, j.path("file"), 100)
		j.run(t, "/error")
		expectFiles(t, j.Target, testrepo.Files{"door": "", "file": noise(1, mib) + noise(2, mib)})
	}
}

func TestASecondRunLeavesAFileToTheFirst(t *testing.T) {
	t.Parallel()
	base := chunkedJob(t)
	for name, prepare := range map[string]func(*job){
		"new":         func(*job) {},
		"new, beside": func(j *job) { j.Overwrite = decide.Never },
		"patched":     func(j *job) { testrepo.Files{"file": "old"}.Write(t, j.Target) },
		"replaced": func(j *job) {
			testrepo.Files{"file": "old"}.Write(t, j.Target)
			must(t, os.Link(j.path("file"), filepath.Join(scratch(t), "other")))
		},
	} {
		first := base
		first.Target = scratch(t)
		prepare(&first)
		second := first
		first.afterFirstWrite(func() {
			if out := second.attempt(t.Context(), t); !strings.Contains(fmt.Sprint(out.messages), "another restore is writing it") {
				t.Errorf("%s: the second run says %v, %q", name, out.err, out.messages)
			}
		})
		first.run(t)
		expectFiles(t, first.Target, chunked)
	}
}

// A child that is being started has a copy of every descriptor until it runs its program.
func TestAClaimEndsThoughAChildHoldsTheDescriptor(t *testing.T) {
	t.Parallel()
	j := chunkedJob(t)
	first := j
	first.FS.Gate = faultfs.Func(func(op fsops.Op) error {
		if op.Call != fsops.CallWrite {
			return nil
		}
		held, err := syscall.Dup(op.FD)
		t.Cleanup(func() { must(t, syscall.Close(held)) })
		return err
	})
	first.run(t)
	overwriteStart(t, j.path("file"))
	j.run(t)
	expectFiles(t, j.Target, chunked)
}

func TestRunsWithSeparateFiltersShareATarget(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{}
	for i := range 60 {
		files[fmt.Sprintf("d%d/e%d/file.%d", i%5, i%7, i%3)] = fmt.Sprint(i)
	}
	source, _, base := backedUp(t, files)
	for _, mode := range []decide.Overwrite{decide.Always, decide.Never} {
		base.Target, base.Overwrite, base.cacheDir = scratch(t), mode, t.TempDir()
		var runs sync.WaitGroup
		for i := range 3 {
			j := base
			j.filter(t, filter.Rules{Include: filter.Patterns{Exact: []string{fmt.Sprint("*.", i)}}})
			runs.Go(func() {
				if out := j.attempt(t.Context(), t); out.err != nil || len(out.failed) > 0 {
					t.Errorf("%v, %q", out.err, out.messages)
				}
			})
		}
		runs.Wait()
		testrepo.AssertSameTree(t, base.Target, source)
	}
}

func TestAFailedSyncFailsTheRestore(t *testing.T) {
	t.Parallel()
	j := chunkedJob(t)
	j.FS.Gate = faultfs.Func(func(op fsops.Op) error {
		if op.Call == fsops.CallSync || op.Call == fsops.CallSyncAll {
			return syscall.EIO
		}
		return nil
	})
	for _, mode := range []decide.Overwrite{decide.Never, decide.Always} {
		j.Target, j.Overwrite, j.Sync = scratch(t), mode, mode == decide.Always
		if err := j.attempt(t.Context(), t).err; !errors.Is(err, tally.ErrNotDurable) {
			t.Errorf("mode %d: %v", mode, err)
		}
		if _, err := os.Stat(j.path("file")); mode == decide.Never && err == nil {
			t.Error("a file that may not be on the disk has its name")
		}
	}
}

func TestLeftoversOfAnotherSnapshotAreRemoved(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	f.Commit(f.Dir("gone", f.File("inner", "1", "2")), f.File("old", "3", "4"))
	j := jobFor(t, repo)
	j.Overwrite, j.cacheDir = decide.IfNewer, t.TempDir()
	stopped := j
	stopped.FS.Gate = faultfs.Func(func(op fsops.Op) error {
		if op.Call == fsops.CallSync || op.Call == fsops.CallSyncAll {
			return syscall.EIO
		}
		return nil
	})
	stopped.attempt(t.Context(), t)
	if left, _ := filepath.Glob(j.path("gone/.restic-rush-*")); len(left) != 1 {
		t.Fatalf("the first run left %q", left)
	}
	testrepo.Files{".restic-rush-notes": "mine"}.Write(t, j.Target)
	f = repo.Forge(t)
	f.Commit(f.File("new", "new"))
	j.run(t)
	expectFiles(t, j.Target, testrepo.Files{"new": "new", ".restic-rush-notes": "mine"})
}

func TestALogDoesNotLetAShortcutOverwriteLaterWork(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	image := noise(1, 4096) + strings.Repeat("\x00", 8192)
	f.Commit(f.File("emptied", "one ", "two"), testrepo.Node{Name: "error", Type: "irregular"}, f.File("image", image),
		f.File("shrunk", noise(2, 8192)), f.File("vault", noise(3, 8192)))
	work := testrepo.Files{"emptied": "", "image": "work" + image[4:], "shrunk": noise(4, 4096), "vault": noise(5, 8192)}
	for _, mode := range []decide.Overwrite{decide.Never, decide.IfNewer} {
		j := jobFor(t, repo)
		j.cacheDir = t.TempDir()
		j.run(t, "/error") // which leaves the log
		vault, err := os.Stat(j.path("vault"))
		must(t, errors.Join(err, os.Rename(j.path("vault"), filepath.Join(scratch(t), "restored"))))
		time.Sleep(20 * time.Millisecond) // Older kernels stamp files with a coarse clock.
		work.Write(t, j.Target)
		must(t, os.Chtimes(j.path("vault"), time.Time{}, vault.ModTime()))
		j.Overwrite, j.Verify = mode, mode == decide.IfNewer
		j.run(t, "/error")
		expectFiles(t, j.Target, work)
	}
}

func TestAHardLinkThatGoesDuringTheRestoreIsNoticed(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	a, b := f.File("a", "linked"), f.File("b", "linked")
	a.Inode, a.Links, b.Inode, b.Links = 1, 2, 1, 2
	f.Commit(a, b, f.File("file", "first ", "second ", "third"))
	j := jobFor(t, repo)
	j.WriteOrder, j.tuning.Window = target.SequentialOrder, mib
	j.run(t)
	must(t, os.Remove(j.path("file")))
	j.afterFirstWrite(func() { must(t, os.Remove(j.path("b"))) })
	if out := j.attempt(t.Context(), t); len(out.failed) == 0 {
		expectFiles(t, j.Target, testrepo.Files{"a": "linked", "b": "linked", "file": chunked["file"]})
	}
}

func TestIfNewerSparesWhatIsEditedDuringTheDownload(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	leader, follower := f.File("leader", "linked"), f.File("name", "linked")
	leader.Inode, leader.Links, follower.Inode, follower.Links = 1, 2, 1, 2
	symlink := f.File("symlink")
	symlink.Type, symlink.LinkTarget = "symlink", "leader"
	f.Commit(leader, follower, f.File("patched", "new"), f.File("shared", "new"), symlink)
	for _, edited := range []string{"name", "patched", "shared", "symlink"} {
		j := jobFor(t, repo)
		j.Overwrite, j.tuning.Window = decide.IfNewer, oneWindow
		old := testrepo.Files{"name": "old", "patched": "old", "shared": "old", "symlink": "old"}
		old.Write(t, j.Target)
		for name := range old {
			must(t, os.Chtimes(j.path(name), time.Time{}, time.Unix(1000, 0)))
		}
		must(t, os.Link(j.path("shared"), filepath.Join(scratch(t), "other")))
		j.recorder = &recorder{onPhase: func(phase progress.Phase) {
			if phase == progress.Transfer {
				must(t, os.WriteFile(j.path(edited), []byte("own"), 0o600))
			}
		}}
		j.run(t, "/"+edited)
		want := testrepo.Files{"leader": "linked", "name": "linked", "patched": "new", "shared": "new", edited: "own"}
		expectFiles(t, j.Target, want)
		j.recorder = nil
		j.run(t)
		expectFiles(t, j.Target, want)
	}
}
