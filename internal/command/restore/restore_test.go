//go:build unix

package restore

import (
	"encoding/binary"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pkg/xattr"
	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/target"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/planner"
)

// posixACL grants user 1234 read access, in Linux's encoding.
func posixACL() []byte {
	acl := binary.LittleEndian.AppendUint32(nil, 2)
	for _, e := range [][3]uint32{{1, 7, 1<<32 - 1}, {2, 4, 1234}, {4, 5, 1<<32 - 1}, {16, 5, 1<<32 - 1}, {32, 0, 1<<32 - 1}} {
		acl = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(acl, e[0]|e[1]<<16), e[2])
	}
	return acl
}

// everything builds a tree with each kind of entry and metadata that this user can make.
func everything(t *testing.T) string {
	t.Helper()
	big := noise(1, 9*mib)
	files := testrepo.Files{
		"big": big, "copy": big[:5*mib], "empty": "", "holes": "a" + strings.Repeat("\x00", 3*mib) + "z", "setuid": "#!/bin/sh\n",
		"a/twin": "same", "a/b/twin": "same", "a/linked": "linked", "locked/read-only": "ro", "shared/file": "acl",
		"names/tab\tline\n": "1", `names/q"uo\te`: "2", "names/日本\u200b": "3", "names/" + strings.Repeat("n", 255): "4",
	}
	if runtime.GOOS == "linux" {
		files["names/latin1-\xe9"] = "5"
	}
	dir := files.Write(t, scratch(t))
	at := func(name string) string { return filepath.Join(dir, name) }
	must(t, os.Link(at("a/linked"), at("z-linked")))
	must(t, os.Symlink("a/twin", at("relative")))
	must(t, os.Symlink("/no/such/\xff", at("dangling")))
	must(t, os.Mkdir(at("hollow"), 0o700))
	must(t, unix.Mkfifo(at("pipe"), 0o640))
	// These two fail where the file system lacks them, and then there is nothing to restore.
	for _, name := range []string{"a", "a/twin", "locked/read-only"} {
		_ = xattr.Set(at(name), "user.note", []byte("\x00\xff"))
	}
	for _, name := range []string{metadata.AccessACL, metadata.DefaultACL} {
		_ = xattr.Set(at("shared"), name, posixACL())
	}
	if os.Geteuid() == 0 {
		_ = exec.Command("mknod", at("null"), "c", "1", "3").Run() // A container may forbid it.
		for _, name := range []string{"setuid", "relative", "a/b"} {
			must(t, os.Lchown(at(name), 1234, 4321))
		}
	}
	for name, mode := range map[string]fs.FileMode{
		"setuid": 0o755 | fs.ModeSetuid, "locked/read-only": 0o400, "locked": 0o555, "hollow": 0o777 | fs.ModeSticky, "copy": 0o666,
	} {
		must(t, os.Chmod(at(name), mode))
	}
	must(t, os.Chtimes(at("empty"), time.Unix(0, 0), time.Unix(-86400, 123456789)))
	return dir
}

func TestRestoresExactly(t *testing.T) {
	t.Parallel()
	source := everything(t)
	for _, version := range []string{"1", "2"} {
		repo := testrepo.NewFormat(t, version)
		repo.Backup(t, source)
		for name, adjust := range map[string]func(*job){
			"defaults":                            func(*job) {},
			"sequential":                          func(j *job) { j.WriteOrder = target.SequentialOrder },
			"sparse":                              func(j *job) { j.Sparse = true },
			"tiny memory":                         func(j *job) { j.tuning.Memory = 1 },
			"never":                               func(j *job) { j.Overwrite = decide.Never },
			"over REST":                           func(j *job) { j.remote(t, slownet.Model{ListV1: true}) },
			"into a directory with a default ACL": func(j *job) { _ = xattr.Set(j.Target, metadata.DefaultACL, posixACL()) },
		} {
			t.Run("format "+version+" "+name, func(t *testing.T) {
				j := jobFor(t, repo)
				adjust(&j)
				j.Verify = true
				j.run(t)
				testrepo.AssertSameTree(t, j.Target, source)

				if again := j.run(t); again.stats.DataBytes != 0 || again.Counters().BytesTotal.Load() != 0 {
					t.Errorf("a second restore fetched %d bytes and wrote %d", again.stats.DataBytes, again.Counters().BytesTotal.Load())
				}
				testrepo.AssertSameTree(t, j.Target, source)
			})
		}
	}
}

func TestEveryPolicyRestoresTheSame(t *testing.T) {
	t.Parallel()
	source, _, j := backedUp(t, testrepo.Files{"a": noise(1, 4*mib), "b": noise(2, mib), "c": noise(1, 4*mib), "d": "small"})
	for _, policy := range planner.Policies() {
		for _, order := range []target.WriteOrder{target.AnyOrder, target.SequentialOrder} {
			j.Target, j.WriteOrder, j.tuning.Policy, j.tuning.Memory = scratch(t), order, policy, 4*mib
			j.run(t)
			testrepo.AssertSameTree(t, j.Target, source)
		}
	}
}

func TestNoNeededByteIsFetchedTwice(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{}
	for i := range 40 {
		files[fmt.Sprintf("first/%d", i)], files[fmt.Sprintf("second/%d", i)] = noise(byte(i), 300<<10), noise(byte(i), 300<<10)
	}
	source, _, j := backedUp(t, files)
	for _, order := range []target.WriteOrder{target.AnyOrder, target.SequentialOrder} {
		j.Target, j.WriteOrder, j.tuning.Memory = scratch(t), order, 4*mib
		stats := j.run(t).stats
		testrepo.AssertSameTree(t, j.Target, source)
		if metadata := stats.BytesFetched - stats.BytesNeeded; stats.DataBytes != stats.BytesNeeded || metadata > 64<<10 {
			t.Errorf("order %d: needed %d bytes, planned %d, fetched %d", order, stats.BytesNeeded, stats.DataBytes, stats.BytesFetched)
		}
		if stats.PeakBuffers > j.tuning.Memory {
			t.Errorf("order %d: held %d bytes with a budget of %d", order, stats.PeakBuffers, j.tuning.Memory)
		}
	}
}

func TestSparseLeavesHoles(t *testing.T) {
	t.Parallel()
	source, _, j := backedUp(t, testrepo.Files{"image": "a" + strings.Repeat("\x00", 20*mib) + "z" + strings.Repeat("\x00", mib)})
	j.Sparse = true
	j.run(t)
	testrepo.AssertSameTree(t, j.Target, source)
	var s unix.Stat_t
	must(t, unix.Stat(j.path("image"), &s))
	if runtime.GOOS == "linux" && s.Blocks*512 > mib {
		t.Errorf("%d bytes are allocated", s.Blocks*512)
	}
}

func TestDryRunChangesNothing(t *testing.T) {
	t.Parallel()
	_, _, j := backedUp(t, testrepo.Files{"changed": "new", "dir/absent": "1234", "same": "same"})
	testrepo.Files{"changed": "old", "dir": "a file", "same": "same", "stray/x": "x"}.Write(t, j.Target)
	before := testrepo.Survey(t, j.Target)
	j.DryRun, j.Delete = true, true
	c := j.run(t).Counters()
	if got := fmt.Sprint(c.FilesDone.Load(), c.BytesDone.Load(), c.FilesSkipped.Load(), c.FilesDeleted.Load()); got != "3 7 1 2" {
		t.Errorf("done, bytes, skipped and deleted are %s", got)
	}
	if after := testrepo.Survey(t, j.Target); fmt.Sprint(before) != fmt.Sprint(after) {
		t.Errorf("the target changed from\n%v\nto\n%v", before, after)
	}
}

func TestVerifyFindsWhatChanged(t *testing.T) {
	t.Parallel()
	_, _, j := backedUp(t, testrepo.Files{"flipped": noise(1, 3*mib), "good": "good", "longer": "x"})
	j.Verify, j.tuning.Window = true, oneWindow
	j.recorder = &recorder{onPhase: func(phase progress.Phase) {
		if phase == progress.Verify {
			testrepo.FlipByte(t, j.path("flipped"), 3*mib-1)
			must(t, os.Truncate(j.path("longer"), 2))
		}
	}}
	j.run(t, j.path("flipped"), j.path("longer"))
}

func TestStripComponents(t *testing.T) {
	t.Parallel()
	_, _, j := backedUp(t, testrepo.Files{"top": "0", "a/x/clash": "1", "a/x/d/one": "2", "b/x/clash": "3", "b/y/d/two": "4", "b/x/d/sub/three": "5"})
	j.StripComponents = 2
	testrepo.Files{"stray": "x", "d/stray": "x"}.Write(t, j.Target)
	j.Delete = true
	out := j.run(t, "/clash")
	expectFiles(t, j.Target, testrepo.Files{"clash": "1", "d/one": "2", "d/two": "4", "d/sub/three": "5"})
	if !strings.Contains(fmt.Sprint(out.messages), "no name for 1 entry") {
		t.Errorf("no warning about the file left out: %q", out.messages)
	}
}

func TestOneFileLoadsOnlyItsTrees(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{}
	for i := range 300 {
		files[fmt.Sprintf("d%d/e%d/file", i/20, i%20)] = fmt.Sprint(i)
	}
	_, _, j := backedUp(t, files)
	j.remote(t, slownet.Model{})
	all := j.run(t).stats.BytesFetched
	// On a wide link, a few slow replies would rightly make the whole pack the cheaper read.
	j.Target, j.link.LimitDownloadKiB = scratch(t), 100
	j.filter(t, filter.Rules{Include: filter.Patterns{Exact: []string{"/d3/e4/file"}}})
	one := j.run(t).stats.BytesFetched
	expectFiles(t, j.Target, testrepo.Files{"d3/e4/file": "64"})
	if one > all/3 {
		t.Errorf("one file took %d bytes, and all took %d", one, all)
	}
}

func TestNoOwnershipDropsSetuidOfAnotherOwner(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	forger := repo.Forge(t)
	program := forger.File("program", "#!/bin/sh")
	program.UID, program.Mode = 4711, 0o755|fs.ModeSetuid
	forger.Commit(program)
	j := jobFor(t, repo)
	j.NoOwnership = true
	j.run(t)
	if got := testrepo.Survey(t, j.Target)["program"]; got.UID != place.OwnUID || got.Mode != 0o755 {
		t.Errorf("owner %d, mode %v", got.UID, got.Mode)
	}
}

// TestAsAnotherUser repeats, without root's rights, the tests in which permissions matter.
func TestAsAnotherUser(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("all the other tests already run without root")
	}
	const nobody = 65534
	dir, err := os.MkdirTemp("", "nobody")
	must(t, err)
	defer func() { must(t, os.RemoveAll(dir)) }()
	must(t, os.Chown(dir, nobody, nobody))
	self, err := os.Executable()
	must(t, err)
	for name, path := range map[string]string{"tests": self, "restic": testrepo.Restic(t)} {
		must(t, exec.Command("install", "-m", "755", path, filepath.Join(dir, name)).Run())
	}
	cmd := exec.Command(filepath.Join(dir, "tests"), "-test.run", "RestoresExactly|Obstacles|ReadOnly|Delete|Locked|MetadataAlone")
	cmd.Dir, cmd.Env = dir, []string{"TMPDIR=" + dir, "HOME=" + dir, "TESTREPO_RESTIC=" + filepath.Join(dir, "restic")}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%v\n%s", err, out)
	}
}
