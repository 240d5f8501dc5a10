//go:build unix

package fsops

import (
	"errors"

	"golang.org/x/sys/unix"
)

// NoFD is the FD of an Entry that cannot be opened, such as a link or a device.
const NoFD = -1

// Place gives the whole path of a name in one directory, for the calls that some systems only offer by path.
type Place interface{ FullPath(name string) string }

// Entry is something whose metadata is to be set.
type Entry struct {
	FD    int
	Dir   int
	Name  string
	Place Place
}

// Stat describes the entry.
func (e *Entry) Stat() (Stat, error) {
	if e.FD != NoFD {
		return Fstat(e.FD)
	}
	return Lstat(e.Dir, e.Name)
}

// Chown sets the owner.
func (e *Entry) Chown(uid, gid uint32) error {
	return call("chown", func() error {
		if e.FD != NoFD {
			return unix.Fchown(e.FD, int(uid), int(gid))
		}
		return unix.Fchownat(e.Dir, e.Name, int(uid), int(gid), unix.AT_SYMLINK_NOFOLLOW)
	})
}

// Chmod sets the permissions of anything but a symbolic link.
func (e *Entry) Chmod(perm uint32) error {
	return call("chmod", func() error {
		if e.FD != NoFD {
			return unix.Fchmod(e.FD, perm)
		}
		err := unix.Fchmodat(e.Dir, e.Name, perm, unix.AT_SYMLINK_NOFOLLOW)
		if err == nil || !Unsupported(err) && !errors.Is(err, unix.EPERM) {
			return err
		}
		// Linux before 6.6 lacks the flag, and some sandboxes forbid it.
		if s, err := e.Stat(); err != nil || s.Mode&unix.S_IFMT == unix.S_IFLNK {
			return unix.ELOOP
		}
		return unix.Fchmodat(e.Dir, e.Name, perm, 0)
	})
}

// SetTimes sets the access and modification times.
func (e *Entry) SetTimes(access, modified Time) error {
	times := [2]unix.Timespec{{Sec: access.Sec, Nsec: access.Nsec}, {Sec: modified.Sec, Nsec: modified.Nsec}}
	return call("set times", func() error { return e.setTimes(&times) })
}

// Unsupported tells whether an error means that the file system lacks a feature.
func Unsupported(err error) bool { return errors.Is(err, errors.ErrUnsupported) }
