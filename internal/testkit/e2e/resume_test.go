//go:build linux

package e2e

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// outdated is mixed as it was a while ago: changed, shifted, renamed, and partly the same.
func outdated() testrepo.Files {
	now := mixed()
	return testrepo.Files{
		"big/a": noise(3, 3*mib) + now["big/a"][3*mib:], "big/b": now["big/b"][kib : 2*mib], "empty": "not yet",
		"moved": now["small/0/0"], "small/1/1": now["small/1/1"], "small/2/2": noise(4, 50*kib+2), "small/3": "a file",
	}
}

func TestKilledAtFiftyPoints(t *testing.T) {
	files := mixed()
	files["big/copy"], files["zeros"] = files["big/b"], string(make([]byte, 2*mib))+"end"
	repo, source := testrepo.New(t), files.Write(t, inMemory(t))
	testrepo.Must(t, os.Link(filepath.Join(source, "small/0/6"), filepath.Join(source, "linked")))
	testrepo.Must(t, os.Symlink("big/a", filepath.Join(source, "symlink")))
	repo.Backup(t, source)

	scenarios := []scenario{
		{"--overwrite always", nil}, {"--overwrite if-changed --sparse", nil}, {"--overwrite never", nil}, {"--overwrite if-newer", nil},
		{"--overwrite always --delete", outdated()}, {"--overwrite if-changed --delete", outdated()},
	}
	random, killed := rand.New(rand.NewPCG(6, 50)), 0
	for i := range scenarios {
		s := scenarios[i]
		var total int64
		if !t.Run("whole "+s.args, func(t *testing.T) { total = s.killAt(t, repo, source, math.MaxInt64).served.Load() }) || total == 0 {
			continue
		}
		for point := i; point < 50; point += len(scenarios) {
			s.args = scenarios[i].args + " --write-order " + []string{"any", "sequential"}[point/len(scenarios)%2]
			at := (int64(point)*total + random.Int64N(total)) / 50
			t.Run(fmt.Sprint(point, " ", s.args), func(t *testing.T) {
				if s.killAt(t, repo, source, at).killed {
					killed++
				}
			})
		}
	}
	// The last points race with the end of the restore.
	if t.Logf("%d runs were killed", killed); killed < 40 {
		t.Errorf("only %d runs were killed", killed)
	}
}

type scenario struct {
	args   string
	before testrepo.Files // in the target
}

type firstRun struct {
	*tripwire
	killed bool
}

// killAt kills a restore once so many bytes have been served, and checks that the same command then finishes it.
func (s scenario) killAt(t *testing.T, repo *testrepo.Repo, source string, at int64) firstRun {
	t.Helper()
	target, stage := s.before.Write(t, inMemory(t)), inMemory(t)
	// Little memory and a paced link keep the writing close behind the serving.
	args := append(strings.Fields(s.args), "--no-lock", "--memory", "8M", "--stage-dir", stage, "--stage-size", "64M")
	started := make(chan *process, 1)
	wire := &tripwire{next: slownet.New(repo.Dir, slownet.Model{TotalRate: 150e6}), at: at, trip: func() { _ = (<-started).Process.Kill() }}
	rush := on(t, repo)
	rush.cache = inMemory(t)
	run := rush.over(t, wire).start(t, target, args...)
	started <- run
	first := run.wait(t)
	if first.code != -1 {
		first.exits(t, 0)
	}
	if again := rush.over(t, slownet.New(repo.Dir, slownet.Model{})).restore(t, target, args...).exits(t, 0); again.stderr != "" {
		t.Errorf("the second run warns:\n%s", again.stderr)
	}
	testrepo.AssertSameTree(t, target, source)
	return firstRun{wire, first.code == -1}
}

// inMemory is a directory that is quick to sync and to remove. A run that is stopping does not wait long for a sync.
func inMemory(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("/dev/shm", "restic-rush-e2e")
	if err != nil {
		t.Skipf("no file system in memory: %v", err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	return dir
}

// rightBlocks returns the only file in dir, and the offsets of its blocks that are as wanted.
func rightBlocks(dir, want string) (path string, offsets []int) {
	paths, _ := filepath.Glob(filepath.Join(dir, "*"))
	if len(paths) != 1 {
		return "", nil
	}
	data, _ := os.ReadFile(paths[0])
	for at := 0; at+kib <= len(data); at += kib {
		if string(data[at:at+kib]) == want[at:at+kib] {
			offsets = append(offsets, at)
		}
	}
	return paths[0], offsets
}

func recoveryLogs(t *testing.T, rush program) []string {
	t.Helper()
	logs, err := filepath.Glob(filepath.Join(rush.cache, "restic-rush", "recovery", "*"))
	testrepo.Must(t, err)
	return logs
}

func TestCtrlC(t *testing.T) {
	const name, size = "confidential", 24 * mib
	content := noise(1, size)
	repo, source := backedUp(t, testrepo.Files{name: content})
	interrupted := func(t *testing.T, args ...string) (rush program, target string) {
		rush, target = on(t, repo), filepath.Join(inMemory(t), name)
		rush.cache = inMemory(t)
		run := rush.over(t, newGate(repo.Dir, size/2)).start(t, target, args...)
		eventually(t, "a third of the file", func() bool {
			_, right := rightBlocks(target, content)
			return len(right)*kib >= size/3
		})
		testrepo.Must(t, run.Process.Signal(os.Interrupt))
		run.wait(t).exits(t, 130)
		logs := recoveryLogs(t, rush)
		if len(logs) != 1 {
			t.Fatalf("recovery logs: %q, want one", logs)
		}
		if log, err := os.ReadFile(logs[0]); err != nil || bytes.Contains(append(log, logs[0]...), []byte(name)) {
			t.Errorf("the log names the file or the target (error: %v)", err)
		}
		return rush.over(t, slownet.New(repo.Dir, slownet.Model{})), target
	}

	for _, mode := range []string{"always", "if-changed", "never"} {
		t.Run(mode+" goes on", func(t *testing.T) {
			rush, target := interrupted(t, "--overwrite", mode)
			_, right := rightBlocks(target, content)
			stats, rest := rush.restore(t, target, "--overwrite", mode).exits(t, 0).stats, size-len(right)*kib
			if stats.Resumed < size-rest || stats.Compared > rest || stats.Fetched > rest+rest/8+512*kib {
				t.Errorf("%d bytes were left to do, but: %+v", rest, stats)
			}
			testrepo.AssertSameTree(t, target, source)
			if logs := recoveryLogs(t, rush); len(logs) > 0 {
				t.Errorf("left after success: %q", logs)
			}
		})
		t.Run(mode+" mends tampering", func(t *testing.T) {
			rush, target := interrupted(t, "--overwrite", mode)
			path, right := rightBlocks(target, content)
			testrepo.FlipByte(t, path, int64(right[0]))
			rush.restore(t, target, "--overwrite", mode).exits(t, 0)
			testrepo.AssertSameTree(t, target, source)
		})
	}
}
