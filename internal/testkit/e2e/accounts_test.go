//go:build linux

package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

const colleague = 7000

// asNobody restores what root has forged, into a target that root fills first.
func asNobody(t *testing.T, nodes func(*testrepo.Forger) []testrepo.Node) (p program, target string) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("it takes root to make another account's files")
	}
	repo := testrepo.New(t)
	f := repo.Forge(t)
	f.Commit(nodes(f)...)
	copied := filepath.Join(publicDir(t), "repo")
	testrepo.Must(t, os.CopyFS(copied, os.DirFS(repo.Dir)))
	return program{location: copied, cache: publicDir(t), prelude: ":", unprivileged: true}, publicDir(t)
}

func TestAnAccountSetsTheGroupThatItMay(t *testing.T) {
	t.Parallel()
	p, target := asNobody(t, func(f *testrepo.Forger) []testrepo.Node {
		own, theirs := f.File("own", "right"), f.File("theirs", "right")
		own.UID, own.GID, theirs.UID, theirs.GID = nobody, nobody, colleague, nobody
		return []testrepo.Node{own, theirs}
	})
	p.restore(t, target, "--no-lock").exits(t, 0)
	for _, name := range []string{"own", "theirs"} {
		testrepo.Must(t, os.Chown(filepath.Join(target, name), nobody, colleague))
	}
	p.restore(t, target, "--no-lock").exits(t, 0)
	for name, entry := range testrepo.Survey(t, target) {
		if entry.GID != nobody {
			t.Errorf("%s has the group %d", name, entry.GID)
		}
	}
}

func TestAnAccountPatchesAColleaguesFile(t *testing.T) {
	t.Parallel()
	p, target := asNobody(t, func(f *testrepo.Forger) []testrepo.Node {
		return []testrepo.Node{f.Dir("closed", f.File("plan", "right")), f.File("plan", "right")}
	})
	stale := testrepo.Files{"closed/plan": "stale", "plan": "stale"}
	stale.Write(t, target)
	for name := range stale {
		path := filepath.Join(target, name)
		testrepo.Must(t, errors.Join(os.Chown(path, colleague, nobody), os.Chmod(path, 0o664), os.Chtimes(path, time.Time{}, time.Unix(1000, 0))))
	}
	p.restore(t, target, "--no-lock", "--overwrite", "if-newer").exits(t, 0)
	assertHolds(t, target, testrepo.Files{"closed/plan": "right", "plan": "right"})
	if got := testrepo.Survey(t, target); len(got) != 3 || got["plan"].UID != colleague || got["closed/plan"].UID != colleague {
		t.Errorf("the target holds %v", got)
	}
}

func TestAnAccountRestoresBelowADirectoryThatItCannotList(t *testing.T) {
	t.Parallel()
	p, target := asNobody(t, func(f *testrepo.Forger) []testrepo.Node {
		return []testrepo.Node{f.Dir("home", f.Dir("user", f.File("file", "notes")))}
	})
	user := filepath.Join(target, "home/user")
	testrepo.Must(t, errors.Join(os.MkdirAll(user, 0o755), os.Chown(user, nobody, nobody), os.Chmod(filepath.Dir(user), 0o711), os.Chmod(target, 0o711)))
	p.restore(t, target, "--no-lock", "--include", "/home/user", "--delete", "--sync").exits(t, 0)
	assertHolds(t, target, testrepo.Files{"home/user/file": "notes"})
}
