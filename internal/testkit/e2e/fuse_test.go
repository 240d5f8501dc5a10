//go:build linux

package e2e

import (
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestFUSEIsWrittenInOrder(t *testing.T) {
	poor := &poorFS{}
	target, files := poor.mount(t), mixed()
	files["repeats"] = files["big/b"] + files["big/a"] + files["big/b"]
	repo, _ := backedUp(t, files)
	rush := on(t, repo).over(t, slownet.New(repo.Dir, slownet.Model{}))
	stats := rush.restore(t, target, "--verify").exits(t, 0).stats
	poor.assertHolds(t, files)
	defer poor.lock()()
	if stats.WriteOrder != "sequential" || stats.OutOfOrder != 0 || poor.outOfOrder != 0 {
		t.Errorf("write order %q with %d writes out of order; the file system saw %d", stats.WriteOrder, stats.OutOfOrder, poor.outOfOrder)
	}
}

func TestErrorOnClose(t *testing.T) {
	needRoot(t)
	files := mixed()
	repo, _ := backedUp(t, files)
	for name, path := range map[string]string{"a": "/big/a", "17": "/small/5/17"} {
		t.Run(name, func(t *testing.T) {
			poor := &poorFS{failing: name}
			rush, target := on(t, repo), poor.mount(t)
			rush.restore(t, target).exits(t, 1, path, "input/output error", "There were 1 errors")
			rush.restore(t, target, "--overwrite", "if-changed").exits(t, 1, path)
			poor.failOnClose("")
			rush.restore(t, target, "--overwrite", "if-changed").exits(t, 0)
			poor.assertHolds(t, files)
			rush.restore(t, target, "--sync").exits(t, 1, "sync") // which this file system lacks
		})
	}
}

func TestTargetWithoutOwners(t *testing.T) {
	poor := &poorFS{}
	target, repo := poor.mount(t), testrepo.New(t)
	forger := repo.Forge(t)
	file := forger.File("theirs", "one", "two")
	file.UID = 1234
	forger.Commit(file)
	on(t, repo).restore(t, target).exits(t, 1, "/theirs", "--no-ownership")
	poor.assertHolds(t, testrepo.Files{"theirs": "onetwo"})
	on(t, repo).restore(t, target, "--no-ownership").exits(t, 0)
}

// Two names that the target takes for one can never both be right, however often the restore is run.
func TestNamesThatDifferInCase(t *testing.T) {
	needRoot(t)
	for name, files := range map[string]testrepo.Files{
		"files":       {"README": "upper", "readme": "lower"},
		"directories": {"DOCS/a": "upper", "docs/a": "lower"},
	} {
		t.Run(name, func(t *testing.T) {
			target := (&poorFS{ignoresCase: true}).mount(t)
			repo, _ := backedUp(t, files)
			for range 2 {
				on(t, repo).restore(t, target).exits(t, 1, "case")
			}
		})
	}
}
