package restore

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pkg/xattr"
	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/target/bypass"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// privileged runs a command that takes root and a tool. Only CI insists on them.
func privileged(t *testing.T, args ...string) string {
	t.Helper()
	out, err := exec.Command(args[0], args[1:]...).CombinedOutput()
	if err != nil && (os.Getenv("CI") != "true" || os.Geteuid() != 0) {
		t.Skipf("%s takes root, and its package: %v: %s", args[0], err, out)
	} else if err != nil {
		t.Fatalf("%q: %v: %s", args, err, out)
	}
	return strings.TrimSpace(string(out))
}

func mount(t *testing.T, at string, command ...string) string {
	t.Helper()
	privileged(t, append(command, at)...)
	t.Cleanup(func() { must(t, unix.Unmount(at, unix.MNT_DETACH)) })
	return at
}

func image(t *testing.T, size int64, mkfs ...string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "disk")
	must(t, errors.Join(os.WriteFile(path, nil, 0o600), os.Truncate(path, size)))
	privileged(t, append(mkfs, path)...)
	return path
}

func newDisk(t *testing.T, size int64, mkfs ...string) string {
	t.Helper()
	return filepath.Join(mount(t, t.TempDir(), "mount", "-o", "loop", image(t, size, mkfs...)), "target")
}

// extents counts a file's pieces, and those that it shares.
func extents(t *testing.T, path string) (all, shared int) {
	t.Helper()
	_, err := fmt.Sscan(strings.TrimPrefix(privileged(t, "filefrag", "-s", path), path+":"), &all)
	must(t, err)
	return all, strings.Count(privileged(t, "filefrag", "-v", path), "shared")
}

func TestFilesAreContiguousAndZerosAreTheirOwn(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	even, odd := repo.Forge(t), repo.Forge(t)
	scattered, parts := even.File("scattered"), []string{}
	for i := range 40 {
		parts = append(parts, noise(byte(i), 300_001))
		scattered.Content = append(scattered.Content, []*testrepo.Forger{even, odd}[i%2].Blob("data", []byte(parts[i])))
	}
	scattered.Size = 40 * 300_001
	twin := scattered
	twin.Name = "twin"
	even.Commit()
	odd.Commit(scattered, twin, odd.File("zeros", slices.Repeat([]string{strings.Repeat("\x00", mib/2)}, 40)...))
	for _, mkfs := range [][]string{{"mkfs.xfs", "-q", "-m", "reflink=1"}, {"mkfs.btrfs", "-q"}} {
		t.Run(mkfs[0], func(t *testing.T) {
			j := job{repo: repo.Dir, Options: Options{Target: newDisk(t, 320*mib, mkfs...), DirectIO: bypass.Always}}
			if cloned := j.run(t).stats.BytesCloned; cloned < 39*300_001 {
				t.Errorf("%d bytes were cloned", cloned)
			}
			content := strings.Join(parts, "")
			expectFiles(t, j.Target, testrepo.Files{"scattered": content, "twin": content, "zeros": strings.Repeat("\x00", 20*mib)})
			for _, name := range []string{"scattered", "twin", "zeros"} {
				if all, shared := extents(t, j.path(name)); all > 4 || name == "zeros" && shared > 0 {
					t.Errorf("%s lies in %d extents, %d of them shared", name, all, shared)
				}
			}
		})
	}
}

func TestACloneThatEndsInZerosGetsItsWholeSize(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	forger := repo.Forge(t)
	head, tail := noise(1, 300_001), strings.Repeat("\x00", 200_000)
	forger.Commit(forger.File("first", head, tail), forger.File("twin", head, tail))
	j := job{repo: repo.Dir, Options: Options{Target: newDisk(t, 320*mib, "mkfs.xfs", "-q", "-m", "reflink=1")}}
	if j.run(t).stats.BytesCloned == 0 {
		t.Error("nothing was cloned")
	}
	expectFiles(t, j.Target, testrepo.Files{"first": head + tail, "twin": head + tail})
}

func TestASecondRestoreKeepsACLsOnXFS(t *testing.T) {
	t.Parallel()
	disk := newDisk(t, 320*mib, "mkfs.xfs", "-q")
	source, repo := testrepo.Files{"dir/file": "secret"}.Write(t, scratch(t)), testrepo.New(t)
	acls := [][2]string{{"dir/file", metadata.AccessACL}, {"dir", metadata.DefaultACL}}
	for _, acl := range acls {
		must(t, xattr.Set(filepath.Join(source, acl[0]), acl[1], posixACL()))
	}
	repo.Backup(t, source)
	j := job{repo: repo.Dir, Options: Options{Target: disk}}
	for range 2 {
		j.run(t)
		for _, acl := range acls {
			if got, err := xattr.Get(j.path(acl[0]), acl[1]); string(got) != string(posixACL()) {
				t.Fatalf("%s: %x, %v", acl, got, err)
			}
		}
	}
}

func TestAFullDiskGetsItsRoomBackAndHearsOfSparse(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	f.Commit(f.File("image", append(slices.Repeat([]string{strings.Repeat("\x00", mib/2)}, 60), "end")...))
	j := job{repo: repo.Dir, Options: Options{Target: newDisk(t, 16*mib, "mkfs.ext4", "-q")}}
	var s unix.Stat_t
	if err := j.attempt(t.Context(), t).err; !strings.Contains(fmt.Sprint(err), "--sparse") || unix.Stat(j.path("image"), &s) == nil && s.Blocks > 16 {
		t.Errorf("%v; %d blocks are held", err, s.Blocks)
	}
	j.Sparse = true
	j.run(t)
	expectFiles(t, j.Target, testrepo.Files{"image": strings.Repeat("\x00", 30*mib) + "end"})
}

func TestDeleteTellsMountsAndSubvolumesApart(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	f.Commit(f.File("bound", "new"), f.Dir("filled", f.File("file", "file")), f.Dir("hollow"))
	j := job{repo: repo.Dir, Options: Options{Target: newDisk(t, 128*mib, "mkfs.btrfs", "-q"), Delete: true}}
	elsewhere := testrepo.Files{"bound": "old", "filled/x": "x", "hollow/x": "x", "stray/x": "x"}.Write(t, scratch(t))
	testrepo.Files{"bound": "", "filled/under": "", "hollow/under": "", "stray/under": ""}.Write(t, j.Target)
	for _, name := range []string{"bound", "filled", "hollow", "stray"} {
		mount(t, j.path(name), "mount", "--bind", filepath.Join(elsewhere, name))
	}
	privileged(t, "btrfs", "subvolume", "create", j.path("volume"))
	for _, message := range j.run(t, "/stray", "/volume").messages {
		if strings.HasPrefix(message, "/stray") != strings.Contains(message, "unmount") {
			t.Errorf("it says %q", message)
		}
	}
	expectFiles(t, elsewhere, testrepo.Files{"bound": "new", "filled/file": "file", "hollow/x": "x", "stray/x": "x"})
}

func TestANameInAnotherCaseIsNoStray(t *testing.T) {
	t.Parallel()
	device := privileged(t, "losetup", "--find", "--show", image(t, 16*mib, "mkfs.exfat"))
	t.Cleanup(func() { privileged(t, "losetup", "--detach", device) })
	repo := testrepo.New(t)
	f := repo.Forge(t)
	f.Commit(f.Dir("Photos", f.File("one", "picture")), f.File("README", "words"), f.File("TWICE", "1"), f.File("twice", "2"))
	j := job{repo: repo.Dir, Options: Options{Target: mount(t, t.TempDir(), "mount.exfat-fuse", device), Delete: true, Verify: true, NoOwnership: true}}
	testrepo.Files{"photos/one": "old", "readme": "words", "TWICE": "old", "extra": "x"}.Write(t, j.Target)
	j.run(t, "/twice")
	expectFiles(t, j.Target, testrepo.Files{"photos/one": "picture", "readme": "words", "TWICE": "1"})
}
