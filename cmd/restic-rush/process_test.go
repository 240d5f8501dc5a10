//go:build unix

package main

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/planner"
)

func rush(t *testing.T, repo *testrepo.Repo, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), "restic-rush", append(args, "--no-cache")...)
	cmd.Env = append(testrepo.Environ(), "RESTIC_REPOSITORY="+repo.Dir, "RESTIC_PASSWORD="+testrepo.Password)
	return cmd
}

// A slowRestore would take minutes, and has begun.
type slowRestore struct {
	cmd    *exec.Cmd
	repo   *testrepo.Repo
	pipe   io.Closer
	stdout *bufio.Reader
	stderr bytes.Buffer
}

func startSlowRestore(t *testing.T, args ...string) *slowRestore {
	t.Helper()
	t.Parallel()
	r := &slowRestore{repo: testrepo.New(t)}
	forger := r.repo.Forge(t)
	forger.Commit(forger.File("large", string(testrepo.Noise(1, 4<<20))))
	r.cmd = rush(t, r.repo, append(args, "restore", "latest", "--target", t.TempDir(), "--limit-download", "8")...)
	pipe, err := r.cmd.StdoutPipe()
	testrepo.Must(t, err)
	r.pipe, r.stdout, r.cmd.Stderr = pipe, bufio.NewReader(pipe), &r.stderr
	testrepo.Must(t, r.cmd.Start())
	for deadline := time.Now().Add(time.Minute); len(locks(r.repo.Dir)) == 0; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the restore took no lock")
		}
	}
	return r
}

func (r *slowRestore) signal(t *testing.T, sig os.Signal) {
	t.Helper()
	testrepo.Must(t, r.cmd.Process.Signal(sig))
}

func (r *slowRestore) awaitLine(t *testing.T, want string) {
	t.Helper()
	for {
		line, err := r.stdout.ReadString('\n')
		if err != nil {
			t.Fatalf("no line with %q: %v", want, err)
		}
		if strings.Contains(line, want) {
			return
		}
	}
}

func (r *slowRestore) expectExit(t *testing.T, code int, message string) {
	t.Helper()
	_ = r.cmd.Wait()
	if got := r.cmd.ProcessState.ExitCode(); got != code || !strings.Contains(r.stderr.String(), message) {
		t.Errorf("got exit code %d and %q, want %d and %q", got, &r.stderr, code, message)
	}
	assertNoLock(t, r.repo.Dir)
}

func TestSignalsLeaveNoLock(t *testing.T) {
	for _, sig := range []syscall.Signal{syscall.SIGINT, syscall.SIGTERM} {
		t.Run(sig.String(), func(t *testing.T) {
			statsFile := filepath.Join(t.TempDir(), "stats.json")
			r := startSlowRestore(t, "--json", "--quiet", "--stats-file", statsFile)
			r.signal(t, sig)
			r.signal(t, sig)
			r.expectExit(t, 130, fmt.Sprintf(`{"message_type":"exit_error","code":130,"message":"Fatal: signal %v received"}`, sig))

			var stats struct {
				ExitCode int `json:"exit_code"`
			}
			data, err := os.ReadFile(statsFile)
			testrepo.Must(t, err)
			if err := json.Unmarshal(data, &stats); err != nil || stats.ExitCode != 130 {
				t.Errorf("the stats file holds %s", data)
			}
		})
	}
}

func TestAnInterruptedRestoreSaysThatItResumes(t *testing.T) {
	r := startSlowRestore(t)
	r.awaitLine(t, "restoring")
	r.signal(t, syscall.SIGINT)
	r.expectExit(t, 130, "running the same command again resumes")
}

func TestEveryPolicyGetsItsMemoryInEveryWriteOrder(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	forger := repo.Forge(t)
	var files []testrepo.Node
	for i := range 100 {
		files = append(files, forger.File(fmt.Sprintf("%03d", i), fmt.Sprintf("%4000d", i)))
	}
	forger.Commit(files...)
	for _, policy := range planner.Policies() {
		for _, order := range []string{"any", "sequential"} {
			statsFile := filepath.Join(t.TempDir(), "stats.json")
			cmd := rush(t, repo, "restore", "latest", "-t", t.TempDir(), "--no-lock", "--policy", policy, "--write-order", order, "--stats-file", statsFile)
			cmd.Env = append(cmd.Env, session.WindowVariable+"=1G")
			testrepo.Must(t, cmd.Run())
			var stats session.Stats
			data, err := os.ReadFile(statsFile)
			testrepo.Must(t, errors.Join(err, json.Unmarshal(data, &stats)))
			if stats.DataRequests < 1 || stats.DataRequests > 4 {
				t.Errorf("%s in order %s plans %d reads of one small pack", policy, order, stats.DataRequests)
			}
		}
	}
}

func TestAClosedPipeLeavesNoLock(t *testing.T) {
	r := startSlowRestore(t, "--json")
	r.awaitLine(t, `"message_type":"status"`)
	testrepo.Must(t, r.pipe.Close())
	r.expectExit(t, 141, "nobody reads")
}

func TestSIGUSR1ShowsTheStatus(t *testing.T) {
	r := startSlowRestore(t)
	r.awaitLine(t, "restoring")
	r.signal(t, syscall.SIGUSR1)
	r.awaitLine(t, "[0:")
	r.signal(t, syscall.SIGTERM)
	r.expectExit(t, 130, "terminated")
}

// restic probes a lock's holder with SIGHUP, and a broken connection raises SIGPIPE.
func TestARestoreSurvivesResticUnlockAndSIGPIPE(t *testing.T) {
	r := startSlowRestore(t, "--json")
	testrepo.Must(t, r.repo.Command(t, "unlock").Run())
	if len(locks(r.repo.Dir)) != 1 {
		t.Error("the lock is gone")
	}
	r.signal(t, syscall.SIGPIPE)
	r.awaitLine(t, `"message_type":"status"`)
	r.signal(t, syscall.SIGTERM)
	r.expectExit(t, 130, "terminated")
}

// The example's files belong to root, which an ordinary user cannot reproduce.
func TestAnOrdinaryUserRestoresTheExample(t *testing.T) {
	const nobody = 65534
	dir, err := os.MkdirTemp("/tmp", "restic-rush-user") // the parents of t.TempDir are private
	testrepo.Must(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	testrepo.Must(t, os.CopyFS(dir, os.DirFS("../../testdata/example")))
	self, err := exec.LookPath("restic-rush")
	testrepo.Must(t, err)
	testrepo.Must(t, exec.Command("cp", self, dir).Run())

	cmd := exec.Command("./restic-rush", "-r", "repo", "-p", "password", "restore", "latest", "-t", "out", "--verify")
	cmd.Dir, cmd.Env = dir, []string{"HOME=" + dir, "GOCOVERDIR=" + dir}
	if os.Getuid() == 0 {
		testrepo.Must(t, exec.Command("chown", "-R", fmt.Sprint(nobody), dir).Run())
		cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	if output, err := cmd.CombinedOutput(); err != nil || !bytes.Contains(output, []byte("finished verifying 8 files")) {
		t.Fatalf("%v\n%s", err, output)
	}
	if diff, err := exec.Command("diff", "-r", filepath.Join(dir, "files"), filepath.Join(dir, "out")).CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, diff)
	}
	assertNoLock(t, filepath.Join(dir, "repo"))
}
