//go:build linux

package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

const (
	kib = 1 << 10
	mib = 1 << 20
	// hang is how long a run may take on the busiest machine.
	hang   = 3 * time.Minute
	nobody = 65534
)

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "restic-rush-e2e")
	if err == nil {
		err = build(dir)
	}
	if err != nil {
		_ = os.RemoveAll(dir)
		panic(err)
	}
	defer func() { _ = os.RemoveAll(dir) }()
	m.Run()
}

func build(dir string) error {
	binary = filepath.Join(dir, "restic-rush")
	if out, err := exec.Command("go", "build", "-buildvcs=false", "-o", binary, "../../../cmd/restic-rush").CombinedOutput(); err != nil {
		return fmt.Errorf("go build: %w\n%s", err, out)
	}
	return os.Chmod(dir, 0o755)
}

// program is how restic-rush is started.
type program struct {
	location, cache string
	prelude         string // a shell command that sets the process's limits
	unprivileged    bool
}

func on(t *testing.T, repo *testrepo.Repo) program {
	return program{location: repo.Dir, cache: publicDir(t), prelude: ":"}
}

// publicDir is a temporary directory that any user can reach and write to.
func publicDir(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	testrepo.Must(t, os.Chmod(filepath.Dir(dir), 0o755))
	testrepo.Must(t, os.Chmod(dir, 0o777))
	return dir
}

// backedUp returns a repository with one snapshot of the files, and their directory.
func backedUp(t *testing.T, files testrepo.Files) (repo *testrepo.Repo, source string) {
	t.Helper()
	repo, source = testrepo.New(t), files.Write(t, t.TempDir())
	repo.Backup(t, source)
	return repo, source
}

func noise(seed byte, size int) string { return string(testrepo.Noise(seed, size)) }

// process is a restore under way.
type process struct {
	*exec.Cmd
	ctx       context.Context
	stderr    bytes.Buffer
	statsFile string
}

func (p program) start(t *testing.T, target string, args ...string) *process {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), hang)
	t.Cleanup(cancel)
	run := &process{ctx: ctx, statsFile: filepath.Join(publicDir(t), "stats.json")}
	words := []string{"-c", p.prelude + ` && exec "$@"`, "sh", binary, "restore", "latest", "--target", target, "--stats-file", run.statsFile}
	run.Cmd = exec.CommandContext(ctx, "sh", append(words, args...)...)
	run.Dir, run.Stderr = "/", &run.stderr
	run.Env = append(testrepo.Environ(), "RESTIC_REPOSITORY="+p.location, "RESTIC_PASSWORD="+testrepo.Password, "RESTIC_CACHE_DIR="+p.cache)
	if p.unprivileged && os.Geteuid() == 0 {
		run.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	}
	testrepo.Must(t, run.Start())
	return run
}

func (p program) restore(t *testing.T, target string, args ...string) outcome {
	t.Helper()
	return p.start(t, target, args...).wait(t)
}

// outcome is a restore that has ended.
type outcome struct {
	code   int // -1 if it was killed
	stderr string
	stats  struct {
		Fetched     int    `json:"bytes_fetched"`
		Mirrored    int    `json:"bytes_from_mirrors"`
		Staged      int    `json:"bytes_from_stage"`
		Compared    int    `json:"bytes_compared"`
		Resumed     int    `json:"bytes_resumed"`
		Reused      int    `json:"bytes_reused"`
		Cloned      int    `json:"bytes_cloned"`
		PeakBuffers int    `json:"peak_buffer_bytes"`
		WriteOrder  string `json:"write_order"`
		OutOfOrder  int    `json:"out_of_order_writes"`
	}
}

var crash = regexp.MustCompile(`(?m)^(panic:|fatal error:|goroutine \d+ )`)

func (run *process) wait(t *testing.T) outcome {
	t.Helper()
	_ = run.Wait() // The exit code says the same.
	o := outcome{code: run.ProcessState.ExitCode(), stderr: run.stderr.String()}
	if run.ctx.Err() != nil || crash.MatchString(o.stderr) {
		t.Fatalf("it hung or crashed:\n%.3000s", o.stderr)
	}
	if data, _ := os.ReadFile(run.statsFile); len(data) > 0 {
		testrepo.Must(t, json.Unmarshal(data, &o.stats))
	}
	return o
}

// exits ends the test unless the code is this, and standard error has all the phrases.
func (o outcome) exits(t *testing.T, code int, phrases ...string) outcome {
	t.Helper()
	if o.code != code {
		t.Fatalf("exit code %d, want %d:\n%.2000s", o.code, code, o.stderr)
	}
	for _, phrase := range phrases {
		if !strings.Contains(o.stderr, phrase) {
			t.Fatalf("standard error lacks %q:\n%.2000s", phrase, o.stderr)
		}
	}
	return o
}

// inOneLine fails if standard error has more or less than one line.
func (o outcome) inOneLine(t *testing.T) {
	t.Helper()
	if strings.Count(o.stderr, "\n") != 1 {
		t.Errorf("want one line, got:\n%.2000s", o.stderr)
	}
}

// assertHolds checks the content of the files, whatever else is in dir.
func assertHolds(t *testing.T, dir string, files testrepo.Files) {
	t.Helper()
	root, err := os.OpenRoot(dir) // It reads past PATH_MAX.
	testrepo.Must(t, err)
	defer func() { _ = root.Close() }()
	for name, want := range files {
		if got, err := root.ReadFile(name); err != nil || string(got) != want {
			t.Errorf("%.80s has %d bytes that are not the %d wanted (error: %.200v)", name, len(got), len(want), err)
		}
	}
}

func eventually(t *testing.T, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(hang); !happened(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}
