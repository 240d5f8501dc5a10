//go:build linux

package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func needRoot(t *testing.T) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("mounting needs root")
	}
}

func needTool(t *testing.T, tool, debianPackage string) {
	t.Helper()
	if _, err := exec.LookPath(tool); err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("%v; install %s", err, debianPackage)
	} else if err != nil {
		t.Skipf("%v; install %s", err, debianPackage)
	}
}

// mount runs mount(8) on a new directory, which is unmounted when the test ends.
func mount(t *testing.T, args ...string) string {
	t.Helper()
	return mountAt(t, publicDir(t), args...)
}

func mountAt(t *testing.T, dir string, args ...string) string {
	t.Helper()
	needRoot(t)
	if out, err := exec.Command("mount", append(args, dir)...).CombinedOutput(); err != nil {
		t.Skipf("this machine refuses mount %q: %v: %s", args, err, out)
	}
	t.Cleanup(func() { unmount(t, dir) })
	return dir
}

func unmount(t *testing.T, dir string) {
	if err := unix.Unmount(dir, unix.MNT_DETACH); err != nil {
		t.Errorf("unmounting %s: %v", dir, err)
	}
}

func remount(t *testing.T, dir, options string) {
	t.Helper()
	mustRun(t, "mount", "-o", "remount,"+options, dir)
}

func mustRun(t *testing.T, name string, args ...string) {
	t.Helper()
	if out, err := exec.Command(name, args...).CombinedOutput(); err != nil {
		t.Fatalf("%s %q: %v\n%s", name, args, err, out)
	}
}

// mountImage mounts a new "xfs" or "btrfs" on a loop device.
func mountImage(t *testing.T, kind string) string {
	t.Helper()
	needRoot(t)
	needTool(t, "mkfs."+kind, map[string]string{"xfs": "xfsprogs", "btrfs": "btrfs-progs"}[kind])
	image := filepath.Join(t.TempDir(), "image")
	testrepo.Must(t, os.WriteFile(image, nil, 0o600))
	testrepo.Must(t, os.Truncate(image, 512*mib))
	mustRun(t, "mkfs."+kind, "-q", image)
	return mount(t, "-t", kind, "-o", "loop", image)
}

// within returns the program confined to a new cgroup below the test's own.
func (p program) within(t *testing.T, memory int) (program, error) {
	parent, limitFile := ownCgroup()
	group, err := os.MkdirTemp(parent, "restic-rush-e2e")
	if err != nil {
		return p, fmt.Errorf("no cgroup can be made: %w", err)
	}
	t.Cleanup(func() { eventually(t, "the cgroup to empty", func() bool { return os.Remove(group) == nil }) })
	if err := os.WriteFile(filepath.Join(group, limitFile), []byte(strconv.Itoa(memory)), 0o600); err != nil {
		return p, fmt.Errorf("a new cgroup takes no memory limit: %w", err)
	}
	p.prelude = fmt.Sprintf("echo $$ > '%s/cgroup.procs'", group)
	return p, nil
}

func ownCgroup() (dir, limitFile string) {
	groups, _ := os.ReadFile("/proc/self/cgroup")
	if _, rest, v1 := strings.Cut(string(groups), ":memory:"); v1 {
		path, _, _ := strings.Cut(rest, "\n")
		return filepath.Join("/sys/fs/cgroup/memory", path), "memory.limit_in_bytes"
	}
	_, path, _ := strings.Cut(string(groups), "0::")
	return filepath.Join("/sys/fs/cgroup", strings.TrimSpace(path)), "memory.max"
}
