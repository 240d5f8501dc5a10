//go:build linux

package e2e

import (
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestResticDuringRestore(t *testing.T) {
	repo, source := backedUp(t, mixed())
	gate, target := newGate(repo.Dir, 2*mib), t.TempDir()
	run := on(t, repo).over(t, gate).start(t, target)
	eventually(t, "the restore to be under way", gate.holding.Load)

	prune := repo.Command(t, "prune")
	if out, _ := prune.CombinedOutput(); prune.ProcessState.ExitCode() != 11 {
		t.Errorf("restic prune exited with %d, want 11 for a locked repository:\n%s", prune.ProcessState.ExitCode(), out)
	}
	repo.Backup(t, testrepo.Files{"big/a": noise(99, mib), "new": "later"}.Write(t, t.TempDir()))

	repo.Change(t, func() { // The backup ended while our lock was there.
		close(gate.opened)
		run.wait(t).exits(t, 0)
	})
	testrepo.AssertSameTree(t, target, source)
	if locks := repo.Files(t, "locks"); len(locks) > 0 {
		t.Errorf("locks were left behind: %q", locks)
	}
	repo.Run(t, "check", "--read-data")
}
