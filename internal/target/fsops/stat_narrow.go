//go:build linux && (386 || arm)

package fsops

import (
	"errors"

	"golang.org/x/sys/unix"
)

// A 32-bit stat gives a time past 2038 as one before 1970, and a newer file would pass for an older one.

func statAt(dir int, name string, flags int) (Stat, error) {
	s, err := statx(dir, name, flags)
	if lacksStatx(err) {
		return plainStatAt(dir, name, flags)
	}
	return s, err
}

func statFD(fd int) (Stat, error) {
	s, err := statx(fd, "", unix.AT_EMPTY_PATH)
	if lacksStatx(err) {
		return plainStatFD(fd)
	}
	return s, err
}

// lacksStatx holds before Linux 4.11, and in sandboxes that forbid the call.
func lacksStatx(err error) bool { return errors.Is(err, unix.ENOSYS) || errors.Is(err, unix.EPERM) }

func statx(dir int, name string, flags int) (Stat, error) {
	var s unix.Statx_t
	err := unix.Statx(dir, name, flags|unix.AT_NO_AUTOMOUNT, unix.STATX_BASIC_STATS, &s)
	at := func(t unix.StatxTimestamp) Time { return Time{t.Sec, int64(t.Nsec)} }
	return Stat{
		Identity: Identity{unix.Mkdev(s.Dev_major, s.Dev_minor), s.Ino}, Size: int64(s.Size),
		AccessTime: at(s.Atime), ModTime: at(s.Mtime), ChangeTime: at(s.Ctime),
		Mode: uint32(s.Mode), UID: s.Uid, GID: s.Gid, Links: s.Nlink,
	}, err
}
