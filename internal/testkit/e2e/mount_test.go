//go:build linux && !386 && !arm

package e2e

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"unsafe"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestMountShowsWhatWasBackedUp(t *testing.T) {
	t.Parallel()
	repo, source := testrepo.New(t), mixed().Write(t, t.TempDir())
	at := func(name string) string { return filepath.Join(source, name) }
	testrepo.Must(t, errors.Join(
		os.Link(at("big/a"), at("twin")), os.Symlink("big/\xff", at("link")), unix.Mkfifo(at("fifo"), 0o640),
		os.WriteFile(at("odd \n\xfe"), nil, 0o600), os.Chmod(at("big"), 0o750|fs.ModeSetgid|fs.ModeSticky),
	))
	_ = unix.Setxattr(at("twin"), "user.note", []byte("kept"), 0) // Not every file system has them.
	repo.Backup(t, source)
	repo.Backup(t, source)
	m := on(t, repo).mount(t)
	testrepo.AssertSameTree(t, m.latest, source)

	var want, got unix.Stat_t
	testrepo.Must(t, errors.Join(unix.Stat(at("twin"), &want), unix.Stat(m.latest+"twin", &got)))
	if got.Nlink != 2 || got.Ctim != want.Ctim {
		t.Errorf("%d links and ctime %v, want 2 and %v", got.Nlink, got.Ctim, want.Ctim)
	}
	twins, _ := filepath.Glob(m.point + "/ids/*/twin")
	testrepo.Must(t, errors.Join(unix.Stat(twins[0], &want), unix.Stat(twins[1], &got)))
	if got.Ino == want.Ino {
		t.Error("files of two snapshots pass for hard links of each other")
	}
	if err := os.WriteFile(m.latest+"twin", nil, 0o600); !errors.Is(err, unix.EROFS) {
		t.Errorf("writing gave %v, want EROFS", err)
	}
}

func layoutOf(t *testing.T, point string) map[string]string {
	t.Helper()
	entries := map[string]string{}
	testrepo.Must(t, filepath.Walk(point, func(path string, info fs.FileInfo, err error) error {
		if err == nil {
			target, _ := os.Readlink(path)
			entries[strings.TrimPrefix(path, point)] = fmt.Sprint(info.Mode(), info.Sys().(*syscall.Stat_t).Uid, target)
		}
		return err
	}))
	return entries
}

func TestMountHasTheLayoutOfRestic(t *testing.T) {
	t.Parallel()
	repo, source := testrepo.New(t), testrepo.Files{"f": "x"}.Write(t, t.TempDir())
	repo.Backup(t, source, "--host", "one", "--time", "2024-05-01 10:00:00")
	repo.Backup(t, source, "--host", "two", "--time", "2024-05-01 10:00:00", "--tag", "a/b,..,c")
	repo.Backup(t, source, "--host", "two", "--time", "2024-05-02 10:00:00", "--tag", "d/e")
	for _, flags := range []string{
		"", "--host two --tag c --owner-root", "--host nobody",
		"--path-template %u/%h --path-template x/%%%q%t-%I --path-template by/day-%T --path-template t/%T/%i --time-template 2006/01/02",
	} {
		args := append(strings.Fields(flags), "--no-lock")
		theirs := on(t, repo).launch(t, testrepo.Restic(t), publicDir(t), args...).says(t, "Now serving")
		if diff := cmp.Diff(layoutOf(t, theirs.point), layoutOf(t, on(t, repo).mount(t, args...).point)); diff != "" {
			t.Errorf("with %q (-restic +ours):\n%s", flags, diff)
		}
	}
}

// With little memory, chunks and pages are evicted and reused all the time.
func TestMountGivesTheRightBytesToAnyReader(t *testing.T) {
	t.Parallel()
	content := testrepo.Noise(1, 40*mib)
	repo, _ := backedUp(t, testrepo.Files{"big": string(content)})
	file, err := os.Open(on(t, repo).mount(t, "--memory", "24M").latest + "big")
	testrepo.Must(t, err)
	defer func() { _ = file.Close() }()
	var readers sync.WaitGroup
	for seed := range uint64(6) {
		readers.Go(func() {
			random, buffer := rand.New(rand.NewPCG(seed, 0)), make([]byte, 16*mib)
			for range 25 {
				at := random.IntN(len(content))
				want := content[at:min(at+1<<random.IntN(25), len(content))]
				if n, err := file.ReadAt(buffer[:len(want)], int64(at)); err != nil || !bytes.Equal(buffer[:n], want) {
					t.Errorf("seed %d: %d bytes at %d are wrong (error: %v)", seed, len(want), at, err)
				}
			}
		})
	}
	mapped, err := unix.Mmap(int(file.Fd()), 0, len(content), unix.PROT_READ, unix.MAP_SHARED)
	testrepo.Must(t, err)
	if !bytes.Equal(mapped, content) {
		t.Error("wrong bytes through mmap")
	}
	readers.Wait()
	eventually(t, "the kernel to keep at most 12 MiB", func() bool { return cachedBytes(t, mapped) <= 12*mib })
	testrepo.Must(t, unix.Munmap(mapped))
}

func cachedBytes(t *testing.T, mapped []byte) int {
	t.Helper()
	pages := make([]byte, len(mapped)/os.Getpagesize())
	if _, _, errno := unix.Syscall(unix.SYS_MINCORE, uintptr(unsafe.Pointer(&mapped[0])), uintptr(len(mapped)), uintptr(unsafe.Pointer(&pages[0]))); errno != 0 {
		t.Fatal(errno)
	}
	return bytes.Count(pages, []byte{1}) * os.Getpagesize()
}

func TestMountMakesDamageAnErrorInItsRange(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	forger := repo.Forge(t)
	parts := []string{noise(1, 256*kib), noise(2, 256*kib), noise(3, 256*kib)}
	flipped, unindexed, lostDir := forger.File("flipped", parts...), forger.File("unindexed", parts[0], "x", parts[2]), forger.Dir("lost")
	unindexed.Content[1], lostDir.Subtree = strings.Repeat("ab", 32), strings.Repeat("cd", 32)
	grown := forger.File("grown", "longer than recorded")
	grown.Size = 3
	pack := forger.Commit(flipped, unindexed, lostDir, grown, forger.File("../up", "y"), forger.Dir(".", forger.File("inlined", "z")))
	repo.Change(t, func() { testrepo.FlipByte(t, filepath.Join(repo.Dir, "data", pack[:2], pack), 300*kib) })
	m := on(t, repo).mount(t)

	assertHolds(t, m.latest, testrepo.Files{"grown": "longer than recorded", "inlined": "z"})
	for name, want := range map[string][]string{"flipped": {parts[0], "", parts[2]}, "unindexed": {parts[0], ""}} {
		file, err := os.Open(m.latest + name)
		testrepo.Must(t, err)
		for i, part := range want {
			got := make([]byte, 256*kib)
			if n, err := file.ReadAt(got, int64(i)*256*kib); string(got[:n]) != part || (part == "") != errors.Is(err, unix.EIO) {
				t.Errorf("part %d of %s gave %d bytes and %v", i, name, n, err)
			}
		}
		testrepo.Must(t, file.Close())
	}
	if _, err := os.ReadDir(m.latest + "lost"); !errors.Is(err, unix.EIO) {
		t.Errorf("a lost directory gave %v, want EIO", err)
	}
	o := m.stop(t, syscall.SIGTERM).exits(t, 0, "/flipped: blob", "in pack "+pack, "/unindexed: blob abababab", "/lost: blob cdcdcdcd", "leaving out 1 entry")
	if strings.Count(o.stderr, "Warning") != 4 {
		t.Errorf("want one line for each problem, got:\n%s", o.stderr)
	}
}

func TestMountFollowsBackupsAndPrunes(t *testing.T) {
	t.Parallel()
	kept, added := testrepo.Files{"dir/kept": noise(1, 50*kib)}, testrepo.Files{"added": noise(3, 50*kib)}
	repo, _ := backedUp(t, testrepo.Files{"dir/kept": kept["dir/kept"], "forgotten": noise(2, 500*kib)})
	repo.Backup(t, kept.Write(t, t.TempDir()), "--tag", "kept")
	m := on(t, repo).mount(t, "--no-lock", "--no-cache")
	snapshot, err := filepath.EvalSymlinks(m.latest)
	testrepo.Must(t, err)
	repo.Run(t, "forget", "--keep-tag", "kept", "--group-by", "", "--prune", "--max-unused", "0")
	assertHolds(t, snapshot, kept)

	repo.Backup(t, added.Write(t, t.TempDir()))
	eventually(t, "the new snapshot", func() bool { return unix.Access(m.latest+"added", unix.F_OK) == nil })
	assertHolds(t, m.latest, added)
	if ids, _ := os.ReadDir(m.point + "/ids"); len(ids) != 2 || strings.Contains(m.output.String(), "Warning") {
		t.Errorf("snapshots %v, want two and no warning:\n%s", ids, &m.output)
	}
}

func TestMountEnds(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{"f": "x"}
	repo, _ := backedUp(t, files)
	rush := on(t, repo)

	m := rush.mount(t)
	if locks := repo.Files(t, "locks"); len(locks) != 1 {
		t.Errorf("locks while mounted: %v", locks)
	}
	rush.launch(t, binary, m.point).outcome(t).exits(t, 1, "in use by another mount")
	mustRun(t, "fusermount3", "-u", m.point)
	m.outcome(t).exits(t, 0)

	m = rush.mount(t)
	busy, err := os.Open(m.latest)
	testrepo.Must(t, err)
	m.stop(t, os.Interrupt)
	_ = busy.Close() // Its file system is gone.

	m = rush.mount(t, "--no-lock")
	testrepo.Must(t, m.Process.Kill())
	m.outcome(t)
	assertHolds(t, rush.launch(t, binary, m.point).says(t, "cleared the mount").says(t, "Now serving").latest, files)
}

func TestMountClearsAKilledRunByAnyName(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{"f": "x"}
	repo, _ := backedUp(t, files)
	rush, link := on(t, repo), publicDir(t)+"/link"
	m := rush.mount(t, "--no-lock")
	point := m.point
	testrepo.Must(t, os.Symlink(point, link))
	for _, name := range []string{link, point + "/.", point} {
		testrepo.Must(t, m.Process.Kill())
		m.outcome(t)
		m = rush.launch(t, binary, name, "--no-lock").says(t, "cleared the mount").says(t, "Now serving")
		assertHolds(t, m.latest, files)
	}
}

func TestMountLeavesOtherMountsAlone(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{"f": "x"}
	repo, _ := backedUp(t, files)
	rush := on(t, repo)

	// This one has seen the directory free, and then waits for its password.
	point, gate := publicDir(t), publicDir(t)+"/gate"
	testrepo.Must(t, unix.Mkfifo(gate, 0o666))
	late := rush.launch(t, binary, point, "--password-file", gate)
	password, err := os.OpenFile(gate, os.O_WRONLY, 0)
	testrepo.Must(t, err)
	first := rush.launch(t, binary, point).says(t, "Now serving")
	_, err = password.WriteString(testrepo.Password)
	testrepo.Must(t, errors.Join(err, password.Close()))
	late.says(t, "in use by another mount").outcome(t).exits(t, 1)

	busy, err := os.Open(first.latest)
	testrepo.Must(t, err)
	mustRun(t, "fusermount3", "-u", "-z", point)
	second := rush.launch(t, binary, point).says(t, "Now serving")
	testrepo.Must(t, first.Process.Signal(os.Interrupt))
	first.outcome(t).exits(t, 0)
	_ = busy.Close() // Its file system is gone.
	assertHolds(t, second.latest, files)
}

func TestMountWaitsForADiskThatIsAway(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{"f": noise(1, 10*kib)}
	repo, _ := backedUp(t, files)
	m := on(t, repo).mount(t, "--no-lock")
	mustRun(t, "ls", m.latest)
	testrepo.Must(t, os.Rename(repo.Dir, repo.Dir+".away"))
	var output strings.Builder
	reader := exec.Command("cat", m.latest+"f")
	reader.Stdout = &output
	testrepo.Must(t, reader.Start())
	m.says(t, "check that its disk is mounted; readers wait")
	testrepo.Must(t, os.Rename(repo.Dir+".away", repo.Dir))
	if err := reader.Wait(); err != nil || output.String() != files["f"] {
		t.Errorf("the reader got %d bytes and %v", output.Len(), err)
	}
}

func TestMountFollowsARepairOfTheIndex(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	parts := []string{noise(1, 256*kib), noise(2, 256*kib), noise(3, 256*kib)}
	earlier := repo.Forge(t)
	lost := earlier.File("f", parts[1])
	earlier.Commit(lost)
	index := repo.Files(t, "index")
	forger := repo.Forge(t)
	file := forger.File("f", parts[0], noise(4, 256*kib), parts[2])
	file.Content[1] = lost.Content[0]
	forger.Commit(forger.Dir("dir", file))
	aside := t.TempDir() + "/index"
	repo.Change(t, func() { testrepo.Must(t, os.Rename(index[0], aside)) })

	m := on(t, repo).mount(t, "--no-lock")
	found, err := filepath.Glob(m.point + "/ids/*/dir/f")
	if err != nil || len(found) != 1 {
		t.Fatalf("found %v, %v", found, err)
	}
	if _, err := os.ReadFile(found[0]); !errors.Is(err, unix.EIO) {
		t.Fatalf("before the repair: %v, want EIO", err)
	}
	repo.Change(t, func() { testrepo.Must(t, os.Rename(aside, index[0])) })
	eventually(t, "the whole file", func() bool {
		got, err := os.ReadFile(found[0])
		return err == nil && string(got) == strings.Join(parts, "")
	})
}

func TestMountRefuses(t *testing.T) {
	t.Parallel()
	repo, _ := backedUp(t, testrepo.Files{"f": "x"})
	rush, point := on(t, repo), publicDir(t)
	for phrase, words := range map[string][]string{
		"does not exist":                  {point + "/absent"},
		"is not a directory":              {repo.Dir + "/config"},
		"inside the local repository":     {repo.Dir + "/keys"},
		"is inside the mountpoint":        {point, "--cache-dir", point + "/cache"},
		"cannot start or end with '/'":    {point, "--time-template", "2006/"},
		"--warm needs --stage-dir":        {point, "--warm", "latest"},
		"--warm: failed to find snapshot": {point, "--warm", "0123456789", "--stage-dir", t.TempDir(), "--stage-size", "1M"},
	} {
		rush.launch(t, binary, words[0], words[1:]...).outcome(t).exits(t, 1, phrase)
	}
	rush.location = point + "/absent"
	rush.launch(t, binary, point).outcome(t).exits(t, 10)
}

func TestMountForAnOrdinaryAccount(t *testing.T) {
	t.Parallel()
	needRoot(t)
	files := testrepo.Files{"f": "x"}
	repo, _ := backedUp(t, files)
	rush, point := on(t, repo).over(t, slownet.New(repo.Dir, slownet.Model{})), publicDir(t)
	rush.unprivileged = true
	testrepo.Must(t, os.Chown(point, nobody, nobody))
	m := rush.launch(t, binary, point)
	if info, err := os.Stat("/dev/fuse"); err != nil || info.Mode()&0o006 != 0o006 {
		m.outcome(t).exits(t, 1, "needs access to /dev/fuse")
		t.Skip("this machine keeps /dev/fuse for root, so only the refusal was tested")
	}
	if got, err := readAsNobody(m.says(t, "Now serving").latest + "f"); got != "x" {
		t.Errorf("read %q: %v", got, err)
	}
}

func readAsNobody(path string) (string, error) {
	cat := exec.Command("cat", path)
	cat.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	output, err := cat.Output()
	return string(output), err
}

func TestMountLetsOthersInAsAsked(t *testing.T) {
	t.Parallel()
	needRoot(t)
	repo := testrepo.New(t)
	forger := repo.Forge(t)
	private := forger.File("private", "secret")
	private.Mode = 0o600
	forger.Commit(private, forger.File("public", "news"))
	for flags, want := range map[string]string{"": "", "--allow-other": "news", "--allow-other --no-default-permissions": "newssecret"} {
		m := on(t, repo).mount(t, strings.Fields(flags)...)
		public, _ := readAsNobody(m.latest + "public")
		secret, _ := readAsNobody(m.latest + "private")
		if public+secret != want {
			t.Errorf("with %q another user read %q, want %q", flags, public+secret, want)
		}
	}
}
