package job

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/gofrs/flock"
)

func (d directory) lock(name string) *flock.Flock {
	// NFS gives an exclusive lock only to a writer.
	return flock.New(d.path(name), flock.SetFlag(os.O_CREATE|os.O_RDWR), flock.SetPermissions(0o666))
}

func tryLock(try func() (bool, error)) (bool, error) {
	taken, err := try()
	if err != nil {
		return false, fmt.Errorf("cannot lock in the job directory: %w; it must be writable, on a file system with locks", err)
	}
	return taken, nil
}

// held tells whether somebody has a lock exclusively. It needs no right to write.
func (d directory) held(name string) (bool, error) {
	lock := flock.New(d.path(name), flock.SetFlag(os.O_RDONLY))
	free, err := lock.TryRLock()
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return !free, errors.Join(err, lock.Unlock())
}

// poll asks ever more rarely until it is done, and calls slow once if that takes a while.
func poll(ctx context.Context, done func() (bool, error), slow func()) error {
	const longest = 512 * time.Millisecond
	for pause := time.Millisecond; ; pause = min(2*pause, longest) {
		if ok, err := done(); ok || err != nil {
			return err
		} else if pause == longest/2 {
			slow()
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(pause):
		}
	}
}
