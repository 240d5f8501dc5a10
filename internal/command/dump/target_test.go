//go:build unix

package dump

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func contents(t *testing.T, dir string) testrepo.Files {
	t.Helper()
	entries, err := os.ReadDir(dir)
	testrepo.Must(t, err)
	files := testrepo.Files{}
	for _, entry := range entries {
		data, _ := os.ReadFile(dir + "/" + entry.Name()) // A dangling link has none.
		files[entry.Name()] = string(data)
	}
	return files
}

func TestATargetChangesOnlyWhenTheOutputIsComplete(t *testing.T) {
	t.Parallel()
	repo := damagedRepo(t, 1)
	dir := testrepo.Files{"plain": "earlier", "linked": "earlier", "pointee": "earlier"}.Write(t, t.TempDir())
	testrepo.Must(t, errors.Join(os.Chmod(dir+"/plain", 0o640),
		os.Link(dir+"/linked", dir+"/twin"), os.Symlink("pointee", dir+"/pointer"), os.Symlink("new", dir+"/dangling")))
	targets := []string{"plain", "linked", "pointer", "fresh", "dangling"}

	want := contents(t, dir)
	want["new"] = "" // Through a dangling link there is no draft.
	for _, name := range targets {
		if _, err := dumpLatest(t, repo, Options{Path: "c", Target: dir + "/" + name}); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
	if diff := cmp.Diff(want, contents(t, dir)); diff != "" {
		t.Errorf("after damage: %s", diff)
	}

	for _, name := range targets {
		_, err := dumpLatest(t, repo, Options{Path: "d", Target: dir + "/" + name})
		testrepo.Must(t, err)
	}
	want = testrepo.Files{"plain": "d", "linked": "d", "twin": "d", "pointer": "d", "pointee": "d", "fresh": "d", "dangling": "d", "new": "d"}
	if diff := cmp.Diff(want, contents(t, dir)); diff != "" {
		t.Errorf("after success: %s", diff)
	}
	if info, err := os.Stat(dir + "/plain"); err != nil || info.Mode() != 0o640 {
		t.Errorf("the mode was not kept: %v", err)
	}
}

func TestTheDraftOfAKilledDumpIsRemoved(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	var killed, running, other target
	testrepo.Must(t, errors.Join(running.openDraft(dir+"/out", 0o600), killed.openDraft(dir+"/out", 0o600), other.openDraft(dir+"/other", 0o600)))
	defer running.discard()
	for _, draft := range []*os.File{killed.file, other.file} {
		// A child that another test is starting would keep the lock past the close.
		testrepo.Must(t, errors.Join(syscall.Flock(int(draft.Fd()), syscall.LOCK_UN), draft.Close()))
	}
	_, err := dumpLatest(t, damagedRepo(t, 1), Options{Path: "d", Target: dir + "/out"})
	testrepo.Must(t, err)
	want := testrepo.Files{"out": "d", filepath.Base(running.file.Name()): "", filepath.Base(other.file.Name()): ""}
	if diff := cmp.Diff(want, contents(t, dir)); diff != "" {
		t.Error(diff)
	}
}

func TestAFullTargetIsAnError(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/dev/full"); err != nil {
		t.Skip(err)
	}
	if _, err := dumpLatest(t, damagedRepo(t, 0), Options{Path: "d", Target: "/dev/full"}); err == nil {
		t.Error("no error")
	}
}

func loopDevice(t *testing.T, content []byte) string {
	t.Helper()
	image := t.TempDir() + "/image"
	testrepo.Must(t, os.WriteFile(image, content, 0o600))
	out, err := exec.Command("losetup", "--find", "--show", image).Output()
	if err != nil {
		t.Skipf("loop devices take privileges: %v", err)
	}
	device := strings.TrimSpace(string(out))
	t.Cleanup(func() { testrepo.Must(t, exec.Command("losetup", "--detach", device).Run()) })
	return device
}

func TestABlockDeviceAsTarget(t *testing.T) {
	t.Parallel()
	repo, content := repeatingRepo(t)
	before := bytes.Repeat([]byte("e"), len(content)+4096)

	device := loopDevice(t, before)
	_, err := dumpLatest(t, repo, Options{Path: "f", Target: device})
	if got, _ := os.ReadFile(device); err != nil || !bytes.Equal(got, append(content, before[:4096]...)) {
		t.Errorf("wrong content: %v", err)
	}

	small := loopDevice(t, before[:1<<20])
	_, err = dumpLatest(t, repo, Options{Path: "f", Target: small})
	if got, _ := os.ReadFile(small); err == nil || !bytes.Equal(got, before[:1<<20]) {
		t.Errorf("a device that is too small was not refused: %v", err)
	}
}
