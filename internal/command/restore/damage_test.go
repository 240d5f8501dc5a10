//go:build unix

package restore

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/target"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// forgePack stores three files in a pack of their own, ahead of the trees, and returns its path.
func forgePack(t *testing.T, repo *testrepo.Repo) string {
	t.Helper()
	data := repo.Forge(t)
	nodes := []testrepo.Node{data.File("a", "first"), data.File("b", "good ", "second", " good"), data.File("c", "third")}
	pack := data.Commit()
	repo.Forge(t).Commit(nodes...)
	return filepath.Join(repo.Dir, "data", pack[:2], pack)
}

var forged = testrepo.Files{"a": "first", "b": "good second good", "c": "third"}

// inSecond is an offset within the stored chunk "second".
const inSecond = 2*37 + 20

func TestDamageCostsOnlyTheFilesThatUseIt(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		damage func(pack string)
		lost   []string
	}{
		"flipped":   {func(pack string) { testrepo.FlipByte(t, pack, inSecond) }, []string{"/b"}},
		"truncated": {func(pack string) { must(t, os.Truncate(pack, inSecond)) }, []string{"/b", "/c"}},
		"deleted":   {func(pack string) { must(t, os.Remove(pack)) }, []string{"/a", "/b", "/c"}},
	} {
		for _, order := range []target.WriteOrder{target.AnyOrder, target.SequentialOrder} {
			t.Run(fmt.Sprint(name, order), func(t *testing.T) {
				repo := testrepo.New(t)
				pack := forgePack(t, repo)
				intact, err := os.ReadFile(pack)
				must(t, err)
				repo.Change(t, func() { c.damage(pack) })
				j := jobFor(t, repo)
				if j.WriteOrder = order; order == target.AnyOrder {
					j.remote(t, slownet.Model{})
				}
				if out := j.run(t, c.lost...); !strings.Contains(fmt.Sprint(out.messages), filepath.Base(pack)) {
					t.Errorf("the pack is not named: %q", out.messages)
				}

				repo.Change(t, func() { must(t, os.WriteFile(pack, intact, 0o600)) })
				j.Overwrite = decide.IfChanged
				if skipped := j.run(t).Counters().FilesSkipped.Load(); int(skipped) != len(forged)-len(c.lost) {
					t.Errorf("%d files were right after the first run", skipped)
				}
				expectFiles(t, j.Target, forged)
			})
		}
	}
}

func TestAnotherCopyMakesUpForDamage(t *testing.T) {
	t.Parallel()
	for damaged := range 2 {
		for _, order := range []target.WriteOrder{target.AnyOrder, target.SequentialOrder} {
			repo := testrepo.New(t)
			packs := []string{forgePack(t, repo), forgePack(t, repo)}
			repo.Change(t, func() { testrepo.FlipByte(t, packs[damaged], inSecond) })
			j := jobFor(t, repo)
			j.WriteOrder = order
			j.run(t)
			expectFiles(t, j.Target, forged)
		}
	}
}

func TestARottenFileThatCannotBeMendedDoesNotLookWhole(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	pack, j := forgePack(t, repo), jobFor(t, repo)
	j.run(t)
	testrepo.FlipByte(t, j.path("b"), 6)
	repo.Change(t, func() { testrepo.FlipByte(t, pack, inSecond) })
	j.run(t, "/b")
	repo.Change(t, func() { testrepo.FlipByte(t, pack, inSecond) })
	j.Overwrite = decide.IfChanged
	j.run(t)
	expectFiles(t, j.Target, forged)
}

func TestNeverLeavesNoIncompleteFileToBeKept(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	pack, j := forgePack(t, repo), jobFor(t, repo)
	repo.Change(t, func() { testrepo.FlipByte(t, pack, inSecond) })
	j.Overwrite = decide.Never
	j.run(t, "/b")
	expectFiles(t, j.Target, testrepo.Files{"a": "first", "c": "third"})
}

func TestDeleteSparesTheLastGoodCopy(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	pack, j := forgePack(t, repo), jobFor(t, repo)
	repo.Change(t, func() { must(t, os.Remove(pack)) })
	renamed := testrepo.Files{"renamed": "first"}
	renamed.Write(t, j.Target)
	j.Delete = true
	j.run(t, "/a", "/b", "/c")
	expectFiles(t, j.Target, renamed)
}

func TestAChunkUnderTheWrongIDIsRefused(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	nodes := []testrepo.Node{f.File("a", "aaaa"), f.File("b", "bbbb")}
	f.Entries[0].Offset = f.Entries[1].Offset
	f.Commit(nodes...)
	j := jobFor(t, repo)
	j.run(t, "/a")
	expectFiles(t, j.Target, testrepo.Files{"b": "bbbb"})
}

func TestForgedSnapshots(t *testing.T) {
	t.Parallel()
	repo, outer := testrepo.New(t), scratch(t)
	f := repo.Forge(t)
	unindexed, future, resized := f.File("unindexed", "x"), f.File("future", "x"), f.File("resized", "12345")
	unindexed.Content[0], future.ModTime, resized.Size = strings.Repeat("ab", 32), "2300-01-01T00:00:00Z", 3
	one, two := f.File("one", "1"), f.File("two", "2")
	one.Inode, one.Links, two.Inode, two.Links = 7, 2, 7, 2
	f.Commit(
		f.Dir("..", f.File("up", "x")), f.File("../beside", "x"), f.File("", "x"),
		testrepo.Node{Name: "d", Type: "symlink", LinkTarget: outer}, f.Dir("d", f.File("through", "x")),
		testrepo.Node{Name: "door", Type: "irregular"}, unindexed, future, resized, one, two,
	)
	j := jobFor(t, repo)
	j.Target = filepath.Join(outer, "target")
	j.run(t, "/", "/", "/", "/", "/door", "/unindexed")
	expectFiles(t, outer, testrepo.Files{"target/future": "x", "target/resized": "12345", "target/one": "1", "target/two": "2"})
	// Some file systems end in 2038 or 2262 themselves.
	probe := filepath.Join(scratch(t), "probe")
	if exec.Command("touch", "-d", "2300-01-01T00:00:00Z", probe).Run() == nil {
		want, err := os.Stat(probe)
		must(t, err)
		if got := testrepo.Survey(t, j.Target)["future"].ModTime[0]; got != want.ModTime().Unix() {
			t.Errorf("mtime is %d, want %d", got, want.ModTime().Unix())
		}
	}
}

func TestFaultsOnTheLinkCostNothing(t *testing.T) {
	t.Parallel()
	source, _, j := backedUp(t, testrepo.Files{"a": noise(1, 20*mib), "b": "small"})
	j.remote(t, slownet.Model{Script: func(file backend.File, nth int) slownet.Fault {
		if file.Kind == backend.Config || nth > 0 {
			return slownet.None
		}
		return slownet.Corrupt
	}})
	j.run(t)
	testrepo.AssertSameTree(t, j.Target, source)
}
