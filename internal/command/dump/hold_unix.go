//go:build unix

package dump

import (
	"os"

	"golang.org/x/sys/unix"
)

// holdDraft tells other runs that it is in use, until it is closed. Where there are no locks, they remove nothing.
func holdDraft(draft *os.File) { _ = lock(draft) }

func lock(file *os.File) error { return unix.Flock(int(file.Fd()), unix.LOCK_EX|unix.LOCK_NB) }

func removeUnlessHeld(path string) {
	draft, err := os.OpenFile(path, os.O_RDWR|unix.O_NOFOLLOW, 0)
	if err != nil {
		return
	}
	if lock(draft) == nil {
		_ = os.Remove(path)
	}
	_ = draft.Close()
}
