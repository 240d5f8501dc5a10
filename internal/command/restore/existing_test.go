//go:build unix

package restore

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestOnlyWhatDiffersIsFetched(t *testing.T) {
	t.Parallel()
	source, _, j := backedUp(t, testrepo.Files{"big": noise(1, 40*mib), "long": "abc", "short": noise(2, 3*mib)})
	j.run(t)
	testrepo.FlipByte(t, j.path("big"), 20*mib)
	must(t, os.Truncate(j.path("long"), 100))
	must(t, os.Truncate(j.path("short"), 3*mib-1))
	if stats := j.run(t).stats; stats.DataBytes > 11*mib+100 || stats.DataBytes == 0 {
		t.Errorf("fetched %d bytes for two chunks", stats.DataBytes)
	}
	testrepo.AssertSameTree(t, j.Target, source)
}

func TestOtherNamesOfAnExistingFileAreNotChanged(t *testing.T) {
	t.Parallel()
	source, _, j := backedUp(t, testrepo.Files{"content": noise(1, 12*mib), "mode": "same", "one": "twin", "two": "twin"})
	j.run(t)
	outside := scratch(t)
	testrepo.FlipByte(t, j.path("content"), 100)
	must(t, os.Chmod(j.path("mode"), 0o600))
	for _, name := range []string{"content", "mode"} {
		must(t, os.Link(j.path(name), filepath.Join(outside, name)))
	}
	must(t, os.Remove(j.path("two")))
	must(t, os.Link(j.path("one"), j.path("two")))
	before := testrepo.Survey(t, outside)

	if stats := j.run(t).stats; stats.DataBytes > 8*mib+100 {
		t.Errorf("fetched %d bytes for one chunk", stats.DataBytes)
	}
	testrepo.AssertSameTree(t, j.Target, source)
	if after := testrepo.Survey(t, outside); fmt.Sprint(before) != fmt.Sprint(after) {
		t.Errorf("outside changed from\n%v\nto\n%v", before, after)
	}
}

func obstacles(t *testing.T, outside string) map[string]func(path string) {
	t.Helper()
	return map[string]func(string){
		"FIFO":            func(path string) { must(t, unix.Mkfifo(path, 0o600)) },
		"link to a dir":   func(path string) { must(t, os.Symlink(outside, path)) },
		"link to a file":  func(path string) { must(t, os.Symlink(filepath.Join(outside, "file"), path)) },
		"dangling link":   func(path string) { must(t, os.Symlink(filepath.Join(outside, "new"), path)) },
		"forbidden file":  func(path string) { must(t, os.WriteFile(path, []byte("mine"), 0)) },
		"read-only file":  func(path string) { must(t, os.WriteFile(path, []byte("mine"), 0o400)) },
		"forbidden dir":   func(path string) { must(t, os.Mkdir(path, 0)) },
		"hard-linked one": func(path string) { must(t, os.Link(filepath.Join(outside, "file"), path)) },
	}
}

func TestObstaclesAreReplaced(t *testing.T) {
	t.Parallel()
	source, repo := testrepo.Files{"dir/file": "inner", "file": "outer", "empty": ""}.Write(t, scratch(t)), testrepo.New(t)
	must(t, os.Symlink("file", filepath.Join(source, "link")))
	must(t, os.Link(filepath.Join(source, "file"), filepath.Join(source, "second")))
	repo.Backup(t, source)
	outside := testrepo.Files{"file": "outside"}.Write(t, scratch(t))
	before := fmt.Sprint(testrepo.Survey(t, outside))
	for name, put := range obstacles(t, outside) {
		t.Run(name, func(t *testing.T) {
			j := jobFor(t, repo)
			for _, entry := range []string{"dir", "file", "empty", "link", "second"} {
				put(j.path(entry))
			}
			j.run(t)
			testrepo.AssertSameTree(t, j.Target, source)
			if after := fmt.Sprint(testrepo.Survey(t, outside)); before != after {
				t.Errorf("outside changed from\n%v\nto\n%v", before, after)
			}
		})
	}
}

func TestNeverKeepsObstacles(t *testing.T) {
	t.Parallel()
	_, repo, _ := backedUp(t, testrepo.Files{"dir/file": "inner", "file": "outer", "new": "new"})
	for name, put := range obstacles(t, testrepo.Files{"file": "outside"}.Write(t, scratch(t))) {
		j := jobFor(t, repo)
		j.Overwrite = decide.Never
		identify := func() (ids string) {
			for _, entry := range []string{"dir", "file"} {
				var s unix.Stat_t
				must(t, unix.Lstat(j.path(entry), &s))
				ids += fmt.Sprintln(s.Ino, s.Mode&unix.S_IFMT)
			}
			return ids
		}
		put(j.path("dir"))
		put(j.path("file"))
		before := identify()
		if name == "forbidden dir" {
			j.run(t)
		} else {
			j.run(t, "/dir")
		}
		if _, err := os.Stat(j.path("new")); err != nil || identify() != before {
			t.Errorf("%s: new file: %v; obstacles were %q, are %q", name, err, before, identify())
		}
	}
}

func TestReadOnlyTargetIsLeftReadOnly(t *testing.T) {
	t.Parallel()
	source, _, j := backedUp(t, testrepo.Files{"dir/big": noise(1, 5*mib), "file": "new"})
	testrepo.Files{"dir/big": noise(1, 4*mib)}.Write(t, j.Target)
	for _, name := range []string{"dir/big", "dir", "."} {
		must(t, os.Chmod(j.path(name), 0o500))
	}
	j.run(t)
	testrepo.AssertSameTree(t, j.Target, source)
	if info, err := os.Stat(j.Target); err != nil || info.Mode().Perm() != 0o500 {
		t.Errorf("the target is now %v (%v)", info.Mode(), err)
	}
}

func TestAFullDirectoryOnlyGivesWayWithDelete(t *testing.T) {
	t.Parallel()
	source, _, j := backedUp(t, testrepo.Files{"name": "file"})
	mine := testrepo.Files{"name/precious": "mine"}
	mine.Write(t, j.Target)
	j.run(t, "/name")
	expectFiles(t, j.Target, mine)
	j.Delete = true
	j.run(t)
	testrepo.AssertSameTree(t, j.Target, source)
}

func TestOverwriteByTime(t *testing.T) {
	t.Parallel()
	_, repo, _ := backedUp(t, testrepo.Files{"newer": "snap", "older": "snap", "rotten": "snap"})
	for overwrite, want := range map[decide.Overwrite]testrepo.Files{
		decide.Always:    {"newer": "snap", "older": "snap", "rotten": "snap"},
		decide.IfChanged: {"newer": "snap", "older": "snap", "rotten": "\x8cnap"},
		decide.IfNewer:   {"newer": "mine", "older": "snap", "rotten": "\x8cnap"},
		decide.Never:     {"newer": "mine", "older": "mine", "rotten": "\x8cnap"},
	} {
		j := jobFor(t, repo)
		j.run(t)
		testrepo.Files{"newer": "mine", "older": "mine"}.Write(t, j.Target)
		must(t, os.Chtimes(j.path("newer"), time.Time{}, time.Now().Add(time.Hour)))
		must(t, os.Chtimes(j.path("older"), time.Time{}, time.Unix(1000, 0)))
		testrepo.FlipByte(t, j.path("rotten"), 0)
		j.Overwrite = overwrite
		j.run(t)
		expectFiles(t, j.Target, want)
	}
}

func TestAHardLinkIsOnlyMadeToAKeptFileThatIsRight(t *testing.T) {
	t.Parallel()
	source, repo := testrepo.Files{"a": "snap"}.Write(t, scratch(t)), testrepo.New(t)
	must(t, os.Link(filepath.Join(source, "a"), filepath.Join(source, "b")))
	repo.Backup(t, source)
	was, err := os.Stat(filepath.Join(source, "a"))
	must(t, err)
	for _, c := range []struct {
		content, firstName string
		mode               os.FileMode
		modTime            time.Time
	}{
		{"snap", "a", was.Mode(), was.ModTime()},
		{"mine", "b", was.Mode(), was.ModTime()},
		{"snap", "b", 0o666, was.ModTime()},
		{"snap", "b", was.Mode(), was.ModTime().Add(-time.Hour)},
	} {
		j := jobFor(t, repo)
		testrepo.Files{"a": c.content}.Write(t, j.Target)
		must(t, os.Chmod(j.path("a"), c.mode))
		must(t, os.Chtimes(j.path("a"), time.Time{}, c.modTime))
		j.Overwrite = decide.Never
		j.run(t)
		expectFiles(t, j.Target, testrepo.Files{"a": c.content, "b": "snap"})
		if got := testrepo.Survey(t, j.Target)["b"]; got.FirstName != c.firstName || got.Mode != was.Mode() || got.ModTime[0] != was.ModTime().Unix() {
			t.Errorf("beside %v, b is %v", c, got)
		}
	}
	j := jobFor(t, repo)
	j.Overwrite, j.tuning.Window = decide.Never, mib
	j.run(t)
	must(t, os.Remove(j.path("a")))
	j.run(t)
	if got := testrepo.Survey(t, j.Target)["b"].FirstName; got != "b" {
		t.Errorf("as with restic, a missing first name should be a file of its own, but b has the inode of %s", got)
	}
}

func TestDeleteKeepsWhatIsNotSelected(t *testing.T) {
	t.Parallel()
	_, _, j := backedUp(t, testrepo.Files{"dir/file": "1"})
	testrepo.Files{"dir/x": "", "dir/x.keep": "", "extra/deep/x.keep": "", "extra/deep/x": "", "extra/gone/x": ""}.Write(t, j.Target)
	outside := testrepo.Files{"x": "outside"}.Write(t, scratch(t))
	must(t, os.Symlink(outside, j.path("extra/link")))
	must(t, os.Chmod(j.path("extra/gone"), 0o500))
	j.Delete = true
	j.filter(t, filter.Rules{Exclude: filter.Patterns{Exact: []string{"*.keep"}}})
	if deleted := j.run(t).Counters().FilesDeleted.Load(); deleted != 5 {
		t.Errorf("deleted %d entries, want 5", deleted)
	}
	expectFiles(t, j.Target, testrepo.Files{"dir/file": "1", "dir/x.keep": "", "extra/deep/x.keep": ""})
	expectFiles(t, outside, testrepo.Files{"x": "outside"})
}

func TestDeleteLeavesADirectoryThatIsNotFullyKnown(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	unreadable := f.Dir("unreadable")
	unreadable.Subtree = strings.Repeat("ab", 32)
	f.Commit(f.Dir("known"), f.Dir("odd", f.File("..", "x")), unreadable)
	j := jobFor(t, repo)
	testrepo.Files{"known/x": "", "odd/x": "", "unreadable/x": ""}.Write(t, j.Target)
	j.Delete = true
	j.run(t, "/odd", "/unreadable")
	expectFiles(t, j.Target, testrepo.Files{"known/x": "", "odd/x": "", "unreadable/x": ""})

	j.filter(t, filter.Rules{Exclude: filter.Patterns{Exact: []string{"/unreadable"}}})
	j.run(t, "/odd")
	expectFiles(t, j.Target, testrepo.Files{"odd/x": "", "unreadable/x": ""})
}

func TestARepositoryInsideTheTargetSurvives(t *testing.T) {
	t.Parallel()
	_, repo, j := backedUp(t, testrepo.Files{"file": "1", "repo/config": "not the config", "repo/index/x": "x"})
	j.Target, j.Delete = filepath.Dir(repo.Dir), true
	j.run(t, "/repo/config", "/repo/index")
	repo.AssertUnchanged(t)

	j.Target = filepath.Join(repo.Dir, "data", "new")
	if err := j.attempt(t.Context(), t).err; err == nil || !strings.Contains(err.Error(), "lies in the repository") {
		t.Errorf("restoring into the repository: %v", err)
	}
}
