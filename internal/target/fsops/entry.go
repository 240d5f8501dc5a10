//go:build unix

package fsops

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

// NoFD is the FD of an Entry that cannot be opened, such as a link or a device.
const NoFD = -1

// Place gives the whole path of a name in one directory, for the calls that some systems only offer by path.
type Place interface{ FullPath(name string) string }

// Entry is something whose metadata is to be set.
type Entry struct {
	FS    FS
	FD    int
	Dir   int
	Name  string
	Place Place
}

// Stat describes the entry.
func (e *Entry) Stat() (Stat, error) {
	if e.FD != NoFD {
		return e.FS.Fstat(e.FD)
	}
	return e.FS.Lstat(e.Dir, e.Name)
}

func (e *Entry) op(call Call) Op {
	if e.FD != NoFD {
		return Op{Call: call, FD: e.FD}
	}
	return Op{Call: call, FD: e.Dir, Name: e.Name}
}

func (e *Entry) call(call Call, f func() error) error { return e.FS.call(e.op(call), f) }

// Chown sets the owner.
func (e *Entry) Chown(uid, gid uint32) error {
	return e.call(CallChown, func() error {
		if e.FD != NoFD {
			return unix.Fchown(e.FD, int(uid), int(gid))
		}
		return unix.Fchownat(e.Dir, e.Name, int(uid), int(gid), unix.AT_SYMLINK_NOFOLLOW)
	})
}

// Chmod sets the permissions of anything but a symbolic link.
func (e *Entry) Chmod(perm uint32) error {
	return e.call(CallChmod, func() error {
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
	return e.call(CallSetTimes, func() error { return e.setTimes(&[2]Time{access, modified}) })
}

// timespecs fails for a time that this system's own type cannot hold.
func timespecs(times *[2]Time) (specs [2]unix.Timespec, err error) {
	for i, t := range times {
		if specs[i], err = unix.TimeToTimespec(time.Unix(t.Sec, t.Nsec)); err != nil {
			break
		}
	}
	return specs, err
}

// Unsupported tells whether an error means that the file system lacks a feature.
func Unsupported(err error) bool { return errors.Is(err, errors.ErrUnsupported) }
