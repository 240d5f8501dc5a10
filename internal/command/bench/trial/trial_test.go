//go:build unix

package trial

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/pkg/xattr"
	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestAChildDoesNotInheritOurPeakMemory(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("the correction is Linux's")
	}
	const held = 200 << 20
	ballast := bytes.Repeat([]byte{1}, held)
	small, err := Measure(Command(t.Context(), "sleep", "0.1"))
	testrepo.Must(t, err)
	runtime.KeepAlive(ballast)
	large, err := Measure(Command(t.Context(), "dd", "if=/dev/zero", "of=/dev/null", "bs=300M", "count=1"))
	testrepo.Must(t, err)
	if small.PeakMemory > held/4 || large.PeakMemory < 300<<20 || large.CPU == 0 {
		t.Errorf("sleep took %+v, and dd with a buffer of 300 MiB %+v", small, large)
	}
}

func TestACancelledChildIsAskedToStop(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cmd := Command(ctx, "sh", "-c", `trap "exit 7" INT; echo ready; while :; do sleep 0.05; done`)
	cmd.Stdout = onWrite(cancel)
	if _, err := Measure(cmd); err == nil || cmd.ProcessState.ExitCode() != 7 {
		t.Errorf("got %v and %v, want the trap's exit status", err, cmd.ProcessState)
	}
}

type onWrite func()

func (f onWrite) Write(data []byte) (int, error) {
	f()
	return len(data), nil
}

func TestRatiosArePaired(t *testing.T) {
	ours, theirs := []Usage{{Wall: 1}, {Wall: 2}, {Wall: 4}, {Wall: 1}}, []Usage{{Wall: 9}, {Wall: 4}, {Wall: 12}, {Wall: 4}}
	got := Ratios(theirs, ours)
	if want := (Summary{Wall: Spread{Median: 3.5, Min: 2, Max: 9}}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if text := got.Wall.Format("%.1f", 1) + " " + got.CPU.Format("%.1f", 1); text != "3.5 (2.0-9.0) 0.0" {
		t.Errorf("got %q", text)
	}
}

// sampleTree gets its times after change has run, unless change sets one itself.
func sampleTree(t *testing.T, change func(path func(string) string) error) string {
	t.Helper()
	root := testrepo.Files{"a/one": "1", "a/two": "1", "new\nline": "x", "shut/secret": "s"}.Write(t, t.TempDir())
	t.Cleanup(func() { testrepo.Must(t, Remove(root)) })
	path := func(name string) string { return filepath.Join(root, name) }
	testrepo.Must(t, os.Symlink("a/one", path("link")))
	testrepo.Must(t, change(path))
	testrepo.Must(t, filepath.Walk(root, func(name string, info os.FileInfo, err error) error {
		if err != nil || info.ModTime().Year() < 2000 {
			return err
		}
		return unix.UtimesNanoAt(unix.AT_FDCWD, name, make([]unix.Timespec, 2), unix.AT_SYMLINK_NOFOLLOW)
	}))
	testrepo.Must(t, errors.Join(os.Chmod(path("shut/secret"), 0), os.Chmod(path("shut"), 0)))
	return root
}

func TestEveryDifferenceIsFound(t *testing.T) {
	type path = func(string) string
	same := func(path) error { return nil }
	reference := Reference{File: filepath.Join(t.TempDir(), "reference")}
	testrepo.Must(t, reference.Check(t.Context(), sampleTree(t, same)))
	testrepo.Must(t, reference.Check(t.Context(), sampleTree(t, same)))

	changes := map[string]func(path) error{
		"a/one":     func(p path) error { return os.WriteFile(p("a/one"), []byte("2"), 0) },
		"a/two":     func(p path) error { return errors.Join(os.Remove(p("a/two")), os.Link(p("a/one"), p("a/two"))) },
		`/a"`:       func(p path) error { return os.Chmod(p("a"), 0o711) },
		"link":      func(p path) error { return errors.Join(os.Remove(p("link")), os.Symlink("a/two", p("link"))) },
		`new\nline`: func(p path) error { return os.Remove(p("new\nline")) },
		"secret":    func(p path) error { return os.Chtimes(p("shut/secret"), time.Time{}, time.Unix(1, 0)) },
		"z-extra":   func(p path) error { return os.Mkdir(p("z-extra"), 0o755) },
	}
	if xattr.Set(t.TempDir(), "user.probe", []byte("v")) == nil {
		changes["user.note"] = func(p path) error { return xattr.Set(p("a/one"), "user.note", []byte("v")) }
	}
	if os.Getuid() == 0 {
		changes["12:34"] = func(p path) error { return os.Lchown(p("link"), 12, 34) }
	}
	for named, change := range changes {
		if err := reference.Check(t.Context(), sampleTree(t, change)); !errors.Is(err, ErrDiffer) || !strings.Contains(err.Error(), named) {
			t.Errorf("a change of %s gives %v", named, err)
		}
	}
}

func TestAShorterTreeDiffers(t *testing.T) {
	reference := Reference{File: filepath.Join(t.TempDir(), "reference")}
	testrepo.Must(t, reference.Check(t.Context(), testrepo.Files{"a": ""}.Write(t, t.TempDir())))
	if err := reference.Check(t.Context(), t.TempDir()); !errors.Is(err, ErrDiffer) {
		t.Errorf("got %v", err)
	}
}

func TestRemoveOpensDirectoriesButFollowsNoLink(t *testing.T) {
	outside := testrepo.Files{"kept": ""}.Write(t, t.TempDir())
	testrepo.Must(t, os.Chmod(outside, 0o755))
	root := sampleTree(t, func(p func(string) string) error { return os.Symlink(outside, p("shut/out")) })
	testrepo.Must(t, os.Chmod(root, 0o500))
	testrepo.Must(t, Remove(root))
	if _, err := os.Lstat(root); err == nil {
		t.Error("the tree is still there")
	}
	info, err := os.Stat(outside)
	if _, keptErr := os.Stat(filepath.Join(outside, "kept")); err != nil || keptErr != nil || info.Mode().Perm() != 0o755 {
		t.Errorf("the link's target was changed: %v, %v, %v", info, err, keptErr)
	}
}
