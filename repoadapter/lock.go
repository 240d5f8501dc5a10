package repoadapter

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/user"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// lockTiming follows restic, whose other processes judge our lock by these figures.
type lockTiming struct {
	settle  time.Duration // until a rival's lock is sure to be listed
	refresh time.Duration
	expiry  time.Duration // without a refresh; restic calls a lock stale after 30 minutes
	poll    time.Duration
	retry   time.Duration // the first pause of --retry-lock
}

var resticLockTiming = lockTiming{200 * time.Millisecond, 5 * time.Minute, 22*time.Minute + 30*time.Second, 10 * time.Second, 5 * time.Second}

// lockGrace is how long a lock file may take to be written or removed once the run is ending. restic waits as long.
const lockGrace = time.Minute

type lockFile struct {
	Time      time.Time `json:"time"`
	Exclusive bool      `json:"exclusive"`
	Hostname  string    `json:"hostname"`
	Username  string    `json:"username"`
	PID       int       `json:"pid"`
	UID       uint32    `json:"uid,omitempty"`
	GID       uint32    `json:"gid,omitempty"`
}

// Lock is a non-exclusive lock, which keeps restic from pruning. It refreshes itself until released.
type Lock struct {
	repo    *Repository
	timing  lockTiming
	name    string
	written time.Time

	held      context.Context
	end       context.CancelCauseFunc
	confirmed chan struct{}
	stopped   chan struct{}
}

// Lock returns as soon as the lock file is written; Confirm waits for the look
// for rivals that follows. With patience it waits that long for an exclusive
// lock to go, and returns confirmed.
func (r *Repository) Lock(ctx context.Context, patience time.Duration) (*Lock, error) {
	return r.lock(ctx, patience, resticLockTiming)
}

func (r *Repository) lock(ctx context.Context, patience time.Duration, timing lockTiming) (*Lock, error) {
	if patience <= 0 {
		return r.tryLock(ctx, timing)
	}
	deadline := time.Now().Add(patience)
	for pause := timing.retry; ; pause = min(2*pause, time.Minute) {
		l, err := r.tryLock(ctx, timing)
		if err == nil {
			if err = l.Confirm(ctx); err == nil {
				return l, nil
			}
			err = errors.Join(err, l.Release())
		}
		// However long the first try took, the wait is told and there is a second.
		first := pause == timing.retry
		if !errors.Is(err, ErrLocked) || !first && time.Now().After(deadline) {
			return nil, err
		}
		if first {
			r.waiting(fmt.Sprintf("repo already locked, waiting up to %s for the lock", patience))
		}
		r.early.discard(backend.Snapshot)
		if err := sleep(ctx, min(pause, time.Until(deadline))); err != nil {
			return nil, err
		}
	}
}

func (r *Repository) tryLock(ctx context.Context, timing lockTiming) (*Lock, error) {
	if err := r.checkRivals(ctx, ""); err != nil {
		return nil, err
	}
	l := &Lock{repo: r, timing: timing, confirmed: make(chan struct{}), stopped: make(chan struct{})}
	if err := l.write(ctx); err != nil {
		return nil, fmt.Errorf("unable to create lock in backend: %w; if the repository is read-only, pass --no-lock", err)
	}
	l.held, l.end = context.WithCancelCause(context.WithoutCancel(ctx))
	go func() {
		defer close(l.stopped)
		l.end(l.keep())
	}()
	return l, nil
}

// write stores a fresh lock file and makes it ours.
func (l *Lock) write(ctx context.Context) error {
	content := lockFile{Time: time.Now(), PID: os.Getpid(), UID: uint32(max(os.Getuid(), 0)), GID: uint32(max(os.Getgid(), 0))}
	content.Hostname, _ = os.Hostname()
	if u, err := user.Current(); err == nil {
		content.Username = u.Username
	}
	plain, err := json.Marshal(content)
	if err != nil {
		return err
	}
	sealed := l.repo.key.Seal(plain)
	name := ID(sha256.Sum256(sealed)).String()

	// A write that is cut off may land later, after we have tried to remove it.
	patient, cancel := context.WithCancel(context.WithoutCancel(ctx))
	defer cancel()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(lockGrace, cancel) })()
	if err := l.repo.be.SaveLock(patient, name, sealed); err != nil {
		_ = l.remove(name) // It is most likely not there.
		return err
	}
	// Wall time, because the monotonic clock stands still while a machine sleeps.
	l.name, l.written = name, content.Time.Round(0)
	return nil
}

func (l *Lock) remove(name string) error {
	ctx, cancel := context.WithTimeout(context.Background(), lockGrace)
	defer cancel()
	if err := l.repo.be.RemoveLock(ctx, name); err != nil && !errors.Is(err, backend.ErrNotFound) {
		return fmt.Errorf("unable to remove lock %.8s: %w; `restic unlock` removes it", name, err)
	}
	return nil
}

// keep confirms the lock and refreshes it, until it is released or lost.
func (l *Lock) keep() error {
	if err := sleep(l.held, l.timing.settle); err != nil {
		return err
	}
	if err := l.repo.checkRivals(l.held, l.name); err != nil {
		return err
	}
	close(l.confirmed)
	for {
		if err := sleep(l.held, l.timing.poll); err != nil {
			return err
		}
		if time.Since(l.written) < l.timing.refresh {
			continue
		}
		expired := time.Since(l.written) > l.timing.expiry
		if err := l.refresh(expired); err != nil && expired {
			return fmt.Errorf("failed to refresh lock in time: %w; run the command again", err)
		} else if err != nil && l.held.Err() == nil {
			l.repo.warn(fmt.Sprintf("unable to refresh lock: %v", err))
		}
	}
}

func (l *Lock) refresh(expired bool) error {
	ctx, cancel := context.WithTimeout(l.held, l.timing.refresh)
	defer cancel()
	old := l.name
	if err := l.write(ctx); err != nil {
		return err
	}
	// Others may remove a stale lock, and prune. If ours is still there, nobody has.
	if expired {
		if _, err := l.repo.download(ctx, backend.File{Kind: backend.Lock, Name: old}, -1); err != nil {
			return errors.Join(fmt.Errorf("it went stale and may have been removed: %w", err), l.remove(old))
		}
	}
	if err := l.remove(old); err != nil {
		l.repo.warn(err.Error())
	}
	return nil
}

// Confirm waits until it is certain that no exclusive lock was taken at the same moment.
func (l *Lock) Confirm(ctx context.Context) error {
	select {
	case <-l.confirmed:
		return nil
	case <-l.held.Done():
		return context.Cause(l.held)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Held is a context that ends, with the cause, when the lock is lost or released.
func (l *Lock) Held() context.Context { return l.held }

// Release removes the lock file.
func (l *Lock) Release() error {
	l.end(nil)
	<-l.stopped
	return l.remove(l.name)
}

// checkRivals fails if an exclusive lock exists, or a lock that cannot be read.
func (r *Repository) checkRivals(ctx context.Context, own string) error {
	const rounds = 4
	for round := 1; ; round++ {
		entries, err := r.list(ctx, backend.Lock)
		if err != nil {
			return err
		}
		err = forEach(ctx, entries, func(ctx context.Context, _ int, entry backend.Entry) error {
			// An interrupted upload can leave an empty file.
			if entry.Name == own || entry.Size == 0 {
				return nil
			}
			return r.checkRival(ctx, entry)
		})
		// A lock that has just gone may have been refreshed under a new name; a damaged one may be half written.
		if !IsDamage(err) {
			return err
		} else if round == rounds {
			return fmt.Errorf("%w; if no restic is running, `restic unlock --remove-all` removes it, or pass --no-lock", err)
		}
		if err := sleep(ctx, time.Duration(round-1)*resticLockTiming.settle); err != nil {
			return err
		}
	}
}

func (r *Repository) checkRival(ctx context.Context, entry backend.Entry) error {
	data, err := r.loadJSON(ctx, backend.Lock, entry)
	var other lockFile
	if err == nil {
		other, err = parseLock(data)
	}
	if err != nil {
		return fmt.Errorf("invalid lock file %.8s: %w", entry.Name, err)
	}
	if !other.Exclusive {
		return nil
	}
	// Wrappers match restic's four lines, and parse the age.
	holder := strings.ReplaceAll(other.Hostname+" by "+other.Username, "\n", `\n`)
	return fmt.Errorf("unable to create lock in backend: %w by PID %d on %s (UID %d, GID %d)\n"+
		"lock was created at %s (%s ago)\nstorage ID %.8s\n"+
		"the `unlock` command can be used to remove stale locks\nif its holder still runs, wait for it with --retry-lock",
		ErrLocked, other.PID, holder, other.UID, other.GID,
		other.Time.Format(time.DateTime), time.Since(other.Time).Round(time.Millisecond), entry.Name)
}

func parseLock(data []byte) (lock lockFile, err error) {
	if err := json.Unmarshal(data, &lock); err != nil {
		return lock, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return lock, nil
}

func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
