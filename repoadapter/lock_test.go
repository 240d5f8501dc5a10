package repoadapter

import (
	"context"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

var quickLocks = lockTiming{settle: time.Millisecond, refresh: time.Hour, expiry: time.Hour, poll: time.Millisecond, retry: time.Millisecond}

func storeLock(t *testing.T, repo *testrepo.Repo, content string) (remove func()) {
	t.Helper()
	name := repo.Store(t, "locks", repo.Seal(t, []byte(content)))
	return func() { repo.Change(t, func() { must(t, os.Remove(filepath.Join(repo.Dir, "locks", name))) }) }
}

func TestOurLockHoldsOffPrune(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	storeLock(t, repo, `{"exclusive":false}`)()
	lock, err := open(t, repo).Lock(t.Context(), 0)
	must(t, err)
	must(t, lock.Confirm(t.Context()))
	var exit *exec.ExitError
	if err := repo.Command(t, "prune").Run(); !errors.As(err, &exit) || exit.ExitCode() != 11 {
		t.Errorf("restic prune: %v", err)
	}
	must(t, repo.Command(t, "snapshots").Run())
	must(t, lock.Release())
}

func TestRivalLocks(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	storeLock(t, repo, `{"exclusive":false}`)
	repo.Store(t, "locks", nil)
	remove := storeLock(t, repo, `{"exclusive":true,"pid":42}`)
	r := open(t, repo)
	for _, patience := range []time.Duration{0, 5 * time.Millisecond} {
		if _, err := r.lock(t.Context(), patience, quickLocks); !errors.Is(err, ErrLocked) {
			t.Errorf("with patience %v: %v", patience, err)
		}
	}
	r.waiting = func(string) { remove() }
	lock, err := r.lock(t.Context(), time.Hour, quickLocks)
	must(t, err)
	must(t, lock.Release())

	storeLock(t, repo, "not JSON")
	_, err = r.lock(t.Context(), 0, quickLocks)
	expectError(t, err, "restic unlock --remove-all")
}

func TestARivalThatLockedAtTheSameMoment(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	r := open(t, repo)
	r.early.settle("locks") // The first look is over before the rival comes.
	storeLock(t, repo, `{"exclusive":true}`)
	lock, err := r.lock(t.Context(), 0, quickLocks)
	must(t, err)
	if err := lock.Confirm(t.Context()); !errors.Is(err, ErrLocked) {
		t.Errorf("confirm: %v", err)
	}
	must(t, lock.Release())
}

func TestTheLockIsRefreshed(t *testing.T) {
	t.Parallel()
	repo, timing := testrepo.New(t), quickLocks
	timing.refresh = 100 * time.Millisecond
	lock, err := open(t, repo).lock(t.Context(), 0, timing)
	must(t, err)
	for first := repo.Files(t, "locks"); slices.Contains(repo.Files(t, "locks"), first[0]); {
		time.Sleep(time.Millisecond)
	}
	must(t, lock.Held().Err())
	must(t, lock.Release())
}

func TestAStaleLockThatWasRemovedIsLost(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	lock := &Lock{repo: open(t, repo), timing: quickLocks, confirmed: make(chan struct{}), held: context.Background()}
	must(t, lock.write(t.Context()))
	must(t, lock.refresh(true))
	must(t, lock.remove(lock.name))
	lock.written = time.Now().Add(-2 * time.Hour)
	expectError(t, lock.keep(), "failed to refresh lock in time")
	must(t, lock.remove(lock.name))
}

// outage stands for a link that keeps trying, and gets through after a while.
type outage struct {
	backend.Backend
	length time.Duration
}

func (o outage) RemoveLock(ctx context.Context, _ string) error { return sleep(ctx, o.length) }

func TestALockIsRemovedAfterAnOutageOfUpToAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		must(t, (&Lock{repo: &Repository{be: outage{length: 59 * time.Second}}}).remove("a"))
		expectError(t, (&Lock{repo: &Repository{be: outage{length: time.Hour}}}).remove("a"), "`restic unlock` removes it")
	})
}
