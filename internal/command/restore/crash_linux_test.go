package restore

import (
	"context"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/testkit/faultfs"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

var modes = map[string]decide.Overwrite{"always": decide.Always, "if-changed": decide.IfChanged, "if-newer": decide.IfNewer, "never": decide.Never}

// forgeEveryCase has an entry for each thing that drift puts in its way.
func forgeEveryCase(t *testing.T) *testrepo.Repo {
	t.Helper()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	names := func(inode int, mode fs.FileMode, content string, names ...string) (nodes []testrepo.Node) {
		for _, name := range names {
			node := f.File(name, content)
			node.Inode, node.Links, node.Mode = inode, len(names), mode
			nodes = append(nodes, node)
		}
		return nodes
	}
	link := func(name string) testrepo.Node {
		node := f.File(name)
		node.Type, node.Mode, node.LinkTarget = "symlink", fs.ModeSymlink|0o777, "new"
		return node
	}
	f.Commit(slices.Concat(names(1, 0o444, "three names", "a", "b", "c"), []testrepo.Node{
		f.File("cut", "one ", "two"), f.Dir("dir", append(names(2, 0o200, "unreadable", "u", "v"), f.File("empty"))...),
		f.File("for-a-dir", "file"), f.File("grown", "one ", "two ", "three"), link("link"), link("link-for-a-file"),
		f.File("new", "first ", "second ", "third"), f.File("same", "same"), f.File("shared", "new ", "content"), f.Dir("was-a-file", f.File("inner", "inner")),
	})...)
	return repo
}

// drift fills a target with what is older than the snapshot.
func drift(t *testing.T, j job) {
	t.Helper()
	files := testrepo.Files{
		"a": "edited", "cut": "ONE two and more", "for-a-dir/x": "x", "for-a-dir/y": "y", "grown": "one TWO ", "link-for-a-file": "file",
		"same": "same", "shared": "old content", "stray/x": "x",
	}
	if j.Overwrite != decide.Never {
		files["was-a-file"] = "file"
	}
	files.Write(t, j.Target)
	must(t, os.Link(j.path("shared"), j.Target+".other"))
	for name := range files {
		must(t, os.Chtimes(j.path(strings.Split(name, "/")[0]), time.Time{}, time.Unix(1000, 0)))
		must(t, os.Chtimes(j.path(name), time.Time{}, time.Unix(1000, 0)))
	}
}

// trial is the same restore over the same drifted target, again and again.
type trial struct {
	job
	base   string
	rounds int
	want   map[string]testrepo.Entry
}

func newTrial(t *testing.T, repo *testrepo.Repo, mode decide.Overwrite) *trial {
	t.Helper()
	tr := &trial{job: job{repo: repo.Dir, Options: Options{Overwrite: mode, Delete: true}}, base: inMemory(t)}
	j := tr.next(t)
	j.run(t)
	tr.want = surveyAll(t, j.Target)
	return tr
}

// next has a cache in every other round, and small windows in every third.
func (tr *trial) next(t *testing.T) job {
	t.Helper()
	j := tr.job
	tr.rounds++
	j.Target = filepath.Join(tr.base, fmt.Sprint(tr.rounds))
	if tr.rounds%2 == 0 {
		j.cacheDir = filepath.Join(tr.base, "cache")
	}
	if tr.rounds%3 == 0 {
		j.tuning.Window = 2000
	}
	must(t, os.Mkdir(j.Target, 0o700))
	drift(t, j)
	return j
}

func surveyAll(t *testing.T, dir string) map[string]testrepo.Entry {
	t.Helper()
	if info, err := os.Stat(filepath.Join(dir, "dir/u")); err == nil {
		must(t, os.Chmod(filepath.Join(dir, "dir/u"), info.Mode()|0o400))
		defer func() { must(t, os.Chmod(filepath.Join(dir, "dir/u"), info.Mode())) }()
	}
	return testrepo.Survey(t, dir)
}

func (tr *trial) expect(t *testing.T, j job, after string) {
	t.Helper()
	if diff := cmp.Diff(tr.want, surveyAll(t, j.Target)); diff != "" {
		t.Fatalf("after %s (-want +got):\n%s", after, diff)
	}
	if other, err := os.ReadFile(j.Target + ".other"); err != nil || string(other) != "old content" {
		t.Fatalf("after %s, another name has %q (%v)", after, other, err)
	}
}

func TestTheSameCommandEndsRightAfterACrashAtAnyChange(t *testing.T) {
	t.Parallel()
	repo := forgeEveryCase(t)
	for name, mode := range modes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tr, chance := newTrial(t, repo, mode), rand.New(rand.NewPCG(1, uint64(mode)))
			for nth, happened := 1, true; happened; nth++ {
				j, crash := tr.next(t), &faultfs.Crash{Nth: nth}
				crashing := j
				crashing.FS.Gate = crash
				crashing.attempt(t.Context(), t)
				happened = crash.Happened()
				must(t, crash.End(chance))
				j.run(t)
				tr.expect(t, j, fmt.Sprintf("a power cut at change %d", nth))
			}
		})
	}
}

func TestAShortcutFinishesWhatAnotherModeLeftHalfMade(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	f.Commit(f.File("large", noise(1, 8192), noise(2, 8192), noise(3, 100)), f.File("patched", "new ", "content"), f.File("small", "small"))
	want, chance, base := testrepo.Files{"large": noise(1, 8192) + noise(2, 8192) + noise(3, 100), "patched": "new content", "small": "small"}, rand.New(rand.NewPCG(2, 0)), inMemory(t)
	for name, mode := range modes {
		for nth, happened := 1, true; happened; nth++ {
			j, crash := job{repo: repo.Dir, cacheDir: filepath.Join(base, "cache")}, &faultfs.Crash{Nth: nth}
			j.Target = filepath.Join(base, fmt.Sprint(name, nth))
			testrepo.Files{"patched": "OLD CONTENT"}.Write(t, j.Target)
			j.FS.Gate = crash
			j.attempt(t.Context(), t)
			if happened = crash.Happened(); happened && mode == decide.IfChanged {
				must(t, crash.End(chance))
			} else {
				must(t, crash.End(nil))
			}
			j.FS.Gate, j.Overwrite = nil, mode
			j.run(t)
			if old, _ := os.ReadFile(j.path("patched")); string(old) == "OLD CONTENT" && mode != decide.Always && mode != decide.IfChanged {
				testrepo.Files{"patched": want["patched"]}.Write(t, j.Target) // It had not been touched, and is rightly kept.
			}
			if expectFiles(t, j.Target, want); t.Failed() {
				t.Fatalf("%s after change %d", name, nth)
			}
		}
	}
}

func TestAHalfMadeFileIsKnownWithoutALog(t *testing.T) {
	t.Parallel()
	base := chunkedJob(t)
	for name, mode := range modes {
		j := base
		j.Target = scratch(t)
		ctx, cancel := context.WithCancel(t.Context())
		first := j
		first.FS.Gate = faultfs.Func(func(op fsops.Op) error {
			if op.Call == fsops.CallWrite {
				cancel()
			}
			return ctx.Err()
		})
		first.attempt(ctx, t)
		if left, err := os.ReadFile(j.path("file")); err != nil || string(left) == chunked["file"] {
			t.Fatalf("%s: the first run left %q, %v", name, left, err)
		}
		j.Overwrite = mode
		j.run(t)
		expectFiles(t, j.Target, chunked)
	}
}

func TestAnIOErrorAtAnyOperationIsReportedOrHarmless(t *testing.T) {
	t.Parallel()
	repo := forgeEveryCase(t)
	for name, mode := range modes {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			tr, chance := newTrial(t, repo, mode), rand.New(rand.NewPCG(3, uint64(mode)))
			for nth := int64(1); ; nth += 1 + chance.Int64N(2) {
				j, fault := tr.next(t), &faultfs.Fault{Nth: nth}
				failing := j
				failing.FS.Gate = fault
				out := failing.attempt(t.Context(), t)
				op := fault.Hit()
				if op == nil {
					return
				}
				after := fmt.Sprintf("an error in %+v (%v, %q)", *op, out.err, out.messages)
				if out.err == nil && len(out.failed) == 0 {
					if op.Call == fsops.CallSync || op.Call == fsops.CallSyncAll {
						t.Fatalf("success after %s", after)
					}
					tr.expect(t, j, after)
					continue
				}
				// A whole entry with wrong metadata is reported, and then rightly kept.
				aboutMetadata := slices.Contains([]fsops.Call{fsops.CallChmod, fsops.CallChown, fsops.CallSetTimes, fsops.CallStat}, op.Call)
				if j.run(t); !aboutMetadata || mode == decide.Always || mode == decide.IfChanged {
					tr.expect(t, j, after+" and another run")
				}
			}
		})
	}
}

func TestWithSyncAPowerCutLosesNothing(t *testing.T) {
	t.Parallel()
	tr := newTrial(t, forgeEveryCase(t), decide.Always)
	for range 3 {
		j, crash := tr.next(t), &faultfs.Crash{Nth: 1 << 30}
		j.FS.Gate, j.Sync = crash, true
		j.run(t)
		must(t, crash.End(rand.New(rand.NewPCG(4, 0))))
		tr.expect(t, j, "a power cut")
	}
}

func TestSmallHalfMadeFilesAreKnownWithoutALog(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{"new/deep/file": "1", "old/file": "2", "top": "3"}
	source, repo := files.Write(t, scratch(t)), testrepo.New(t)
	must(t, os.Symlink("deep", filepath.Join(source, "new/link")))
	must(t, os.Chmod(filepath.Join(source, "new"), 0o700))
	repo.Backup(t, source)
	for _, mode := range []decide.Overwrite{decide.IfNewer, decide.Never} {
		for nth, happened := 1, true; happened; nth++ {
			j, crash := job{repo: repo.Dir, Options: Options{Target: inMemory(t)}}, &faultfs.Crash{Nth: nth}
			must(t, os.Mkdir(j.path("old"), 0o755))
			j.FS.Gate = crash
			j.attempt(t.Context(), t)
			happened = crash.Happened()
			must(t, crash.End(nil))
			j.FS.Gate, j.Overwrite = nil, mode
			j.run(t)
			if testrepo.AssertSameTree(t, j.Target, source); t.Failed() {
				t.Fatalf("mode %d after change %d", mode, nth)
			}
		}
	}
}

func TestSmallFilesOfACleanRestoreCostNoChmod(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	var nodes []testrepo.Node
	for i := range 300 {
		node := f.File(fmt.Sprintf("%03d", i), "small")
		node.Mode = 0o600 // which no umask changes
		nodes = append(nodes, node)
	}
	f.Commit(append(nodes, f.Dir("dir", nodes...))...)
	j := job{repo: repo.Dir, Options: Options{Target: inMemory(t)}}
	var chmods atomic.Int64
	j.FS.Gate = faultfs.Func(func(op fsops.Op) error {
		if op.Call == fsops.CallChmod {
			chmods.Add(1)
		}
		return nil
	})
	if j.run(t); chmods.Load() != 1 {
		t.Errorf("%d calls, want the one for the directory", chmods.Load())
	}
}

func TestAModeThatAnotherProgramChangesIsSetAgain(t *testing.T) {
	t.Parallel()
	source, _, base := backedUp(t, testrepo.Files{"file": "content"})
	for name, mode := range modes {
		j := base
		j.Target, j.Overwrite = inMemory(t), mode
		j.recorder = &recorder{onItem: func(path string) { must(t, os.Chmod(j.path(path), 0o777)) }}
		j.run(t)
		if testrepo.AssertSameTree(t, j.Target, source); t.Failed() {
			t.Fatal(name)
		}
	}
}
