//go:build unix

package restore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// pin keeps a file's inode from being given to another, and returns a check that its name still leads there.
func pin(t *testing.T, path string) (same func() bool) {
	t.Helper()
	f, err := os.Open(path)
	must(t, err)
	t.Cleanup(func() { must(t, f.Close()) })
	return func() bool {
		before, err := f.Stat()
		after, afterErr := os.Stat(path)
		return err == nil && afterErr == nil && os.SameFile(before, after)
	}
}

func TestAFileIsPatchedInPlaceAndStaysReadable(t *testing.T) {
	t.Parallel()
	base := chunkedJob(t)
	for _, mode := range []decide.Overwrite{decide.Always, decide.IfChanged, decide.IfNewer} {
		j := base
		j.Target, j.Overwrite = scratch(t), mode
		testrepo.Files{"file": "FIRST second THIRD"}.Write(t, j.Target)
		must(t, errors.Join(os.Chmod(j.path("file"), 0o666|fs.ModeSetuid), os.Chtimes(j.path("file"), time.Time{}, time.Unix(1000, 0))))
		same, during := pin(t, j.path("file")), fs.FileMode(0)
		j.afterFirstWrite(func() { during = testrepo.Survey(t, j.Target)["file"].Mode })
		j.run(t)
		expectFiles(t, j.Target, chunked)
		if !same() || during != 0o644 {
			t.Errorf("mode %d: same inode: %v; its mode was %v meanwhile", mode, same(), during)
		}
	}
}

func TestShiftedContentIsPatchedInPlaceToo(t *testing.T) {
	t.Parallel()
	image := noise(1, 40*mib)
	source, _, j := backedUp(t, testrepo.Files{"image": image})
	j.remote(t, slownet.Model{})
	testrepo.Files{"image": "inserted" + image}.Write(t, j.Target)
	same := pin(t, j.path("image"))
	if stats := j.run(t).stats; stats.DataBytes > lostToAnEdit || !same() {
		t.Errorf("fetched %d bytes; same inode: %v", stats.DataBytes, same())
	}
	testrepo.AssertSameTree(t, j.Target, source)
}

func TestAChangeOfMetadataAloneWritesNoContent(t *testing.T) {
	t.Parallel()
	source, repo := testrepo.Files{"linked": "content", "unreadable": "content"}.Write(t, scratch(t)), testrepo.New(t)
	must(t, os.Link(filepath.Join(source, "linked"), filepath.Join(source, "second")))
	repo.Backup(t, source)
	j := jobFor(t, repo)
	j.tuning.Window = 1
	j.run(t)
	for _, j.Overwrite = range []decide.Overwrite{decide.Always, decide.IfNewer} {
		for _, name := range []string{"linked", "unreadable"} {
			must(t, errors.Join(os.Chmod(j.path(name), 0), os.Chtimes(j.path(name), time.Time{}, time.Unix(1000, 0))))
		}
		if written := j.run(t).Counters().BytesTotal.Load(); written != 0 {
			t.Errorf("mode %d: %d bytes were written", j.Overwrite, written)
		}
		testrepo.AssertSameTree(t, j.Target, source)
	}
}

func TestNothingInTheWayGoesWhileSomethingIsLost(t *testing.T) {
	t.Parallel()
	for _, window := range []int64{0, 1} {
		repo := testrepo.New(t)
		data := repo.Forge(t)
		lost := data.File("z-lost", "lost")
		pack := data.Commit()
		f := repo.Forge(t)
		f.Commit(f.Dir("dir", f.File("inner", "inner")), f.File("file", "file"), testrepo.Node{Name: "link", Type: "symlink", LinkTarget: "z-lost"}, lost)
		repo.Change(t, func() { must(t, os.Remove(filepath.Join(repo.Dir, "data", pack[:2], pack))) })
		j := jobFor(t, repo)
		j.Delete, j.tuning.Window = true, window
		testrepo.Files{"dir": "1", "file/copy": "2", "link": "3", "stray": "4"}.Write(t, j.Target)
		out := j.run(t, "/file", "/link", "/z-lost")
		kept, _ := filepath.Glob(j.path("*-kept0"))
		if len(kept) != 1 || !strings.Contains(fmt.Sprint(out.messages), kept[0]) {
			t.Fatalf("what stood at dir is now %q: %q", kept, out.messages)
		}
		expectFiles(t, j.Target, testrepo.Files{"dir/inner": "inner", filepath.Base(kept[0]): "1", "file/copy": "2", "link": "3", "stray": "4"})
	}
}

func TestDeleteWarnsBeforeItReachesBesideTheBackedUpPath(t *testing.T) {
	t.Parallel()
	source, repo := testrepo.Files{"site/index": "page"}.Write(t, scratch(t)), testrepo.New(t)
	site := filepath.Join(source, "site")
	repo.Change(t, func() { repo.Run(t, "backup", site) })
	j := jobFor(t, repo)
	mine := testrepo.Files{source[1:] + "/mail/inbox": "letter", site[1:] + "/stray": "x"}
	mine.Write(t, j.Target)
	j.Delete, j.Hesitate = true, func(context.Context) error { return context.Canceled }
	out := j.attempt(t.Context(), t)
	if said := fmt.Sprint(out.messages); !errors.Is(out.err, context.Canceled) || !strings.Contains(said, j.path(source+"/mail")) || strings.Contains(said, "stray") {
		t.Errorf("%v, %s", out.err, said)
	}
	expectFiles(t, j.Target, mine)

	j.Hesitate = nil
	j.run(t)
	expectFiles(t, j.Target, testrepo.Files{site[1:] + "/index": "page"})

	repo.Backup(t, source)
	if said := j.run(t).messages; len(said) > 0 {
		t.Errorf("within a backup of the working directory: %q", said)
	}
}

func TestIfChangedGivesARottenFileNoFurtherName(t *testing.T) {
	t.Parallel()
	source, repo := testrepo.Files{"a": "content"}.Write(t, scratch(t)), testrepo.New(t)
	must(t, os.Link(filepath.Join(source, "a"), filepath.Join(source, "b")))
	repo.Backup(t, source)
	for _, window := range []int64{0, 1} {
		j := jobFor(t, repo)
		j.Overwrite, j.tuning.Window = decide.IfChanged, window
		j.run(t)
		if compared := j.run(t).stats.BytesCompared; compared != 0 {
			t.Errorf("window %d: %d bytes of a linked file were read", window, compared)
		}
		must(t, os.Remove(j.path("b")))
		testrepo.FlipByte(t, j.path("a"), 0)
		j.run(t)
		testrepo.AssertSameTree(t, j.Target, source)
	}
}
