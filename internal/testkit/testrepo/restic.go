// Package testrepo gives tests repositories that real restic made, ways to
// damage or forge them, and a comparison of whole directory trees.
package testrepo

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/rogpeppe/go-internal/lockedfile"
)

// packageDir is inside the module, whatever directory a test moves to later.
var packageDir, _ = os.Getwd()

var buildRestic = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("TESTREPO_RESTIC"); path != "" {
		return path, nil
	}
	// Test packages run side by side, and a cold build takes minutes: let one do it.
	lock := filepath.Join(os.TempDir(), fmt.Sprintf("restic-rush-build-%d.lock", os.Getuid()))
	unlock, err := lockedfile.MutexAt(lock).Lock()
	if err != nil {
		return "", err
	}
	defer unlock()
	cmd := exec.Command("go", "tool", "-n", "restic")
	cmd.Dir, cmd.Stderr = packageDir, os.Stderr
	out, err := cmd.Output()
	return strings.TrimSpace(string(out)), err
})

// Restic returns the path of the reference restic: TESTREPO_RESTIC, or the module's tool.
func Restic(t testing.TB) string {
	t.Helper()
	path, err := buildRestic()
	if err != nil {
		t.Fatalf("building restic: %v", err)
	}
	return path
}

// Environ is the process's environment without restic's variables. The size of windows stays, so that all tests can be run with tiny ones.
func Environ() []string {
	var env []string
	for _, entry := range os.Environ() {
		if !strings.HasPrefix(entry, "RESTIC_") || strings.HasPrefix(entry, "RESTIC_RUSH_WINDOW=") {
			env = append(env, entry)
		}
	}
	return env
}

// Command prepares a restic command on the repository. If it changes the
// repository, run it inside Change.
func (r *Repo) Command(t testing.TB, args ...string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(Restic(t), append([]string{"--no-cache"}, args...)...)
	cmd.Env = append(Environ(), "RESTIC_REPOSITORY="+r.Dir, "RESTIC_PASSWORD="+Password)
	return cmd
}

// Run runs restic on the repository, and returns its standard output.
func (r *Repo) Run(t testing.TB, args ...string) []byte {
	t.Helper()
	return r.runIn(t, "", args)
}

// Backup makes a snapshot whose root is the content of dir.
func (r *Repo) Backup(t testing.TB, dir string, args ...string) {
	t.Helper()
	r.runIn(t, dir, append([]string{"backup", "--quiet", "."}, args...))
}

func (r *Repo) runIn(t testing.TB, dir string, args []string) []byte {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := r.Command(t, args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = dir, &stdout, &stderr
	r.Change(t, func() {
		if err := cmd.Run(); err != nil {
			t.Fatalf("restic %q: %v\n%s", args, err, &stderr)
		}
	})
	return stdout.Bytes()
}
