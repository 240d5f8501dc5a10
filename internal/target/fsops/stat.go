//go:build unix

package fsops

import "golang.org/x/sys/unix"

// Time is a file's timestamp. Unlike a count of nanoseconds, it reaches past the year 2262.
type Time struct{ Sec, Nsec int64 }

// After tells whether t is later than u.
func (t Time) After(u Time) bool { return t.Sec > u.Sec || t.Sec == u.Sec && t.Nsec > u.Nsec }

// Identity tells files apart on one machine.
type Identity struct{ Device, Inode uint64 }

// Stat is a file's metadata.
type Stat struct {
	Identity
	Size                            int64
	AccessTime, ModTime, ChangeTime Time
	Mode, UID, GID, Links           uint32
}

// Perm is the permission bits, with setuid, setgid and sticky.
func (s *Stat) Perm() uint32 { return s.Mode &^ unix.S_IFMT }

// IsDir tells whether it is a directory.
func (s *Stat) IsDir() bool { return s.Mode&unix.S_IFMT == unix.S_IFDIR }

// IsRegular tells whether it is a regular file.
func (s *Stat) IsRegular() bool { return s.Mode&unix.S_IFMT == unix.S_IFREG }

//nolint:unconvert // The fields' types differ between systems.
func statOf(s *unix.Stat_t) Stat {
	at := func(t unix.Timespec) Time { return Time{int64(t.Sec), int64(t.Nsec)} }
	return Stat{
		Identity: Identity{uint64(s.Dev), s.Ino}, Size: s.Size, AccessTime: at(s.Atim), ModTime: at(s.Mtim), ChangeTime: at(s.Ctim),
		Mode: uint32(s.Mode), UID: s.Uid, GID: s.Gid, Links: uint32(s.Nlink),
	}
}

func plainStatAt(dir int, name string, flags int) (Stat, error) {
	var s unix.Stat_t
	err := unix.Fstatat(dir, name, &s, flags)
	return statOf(&s), err
}

func plainStatFD(fd int) (Stat, error) {
	var s unix.Stat_t
	err := unix.Fstat(fd, &s)
	return statOf(&s), err
}

// Lstat describes a name in a directory.
func (sys FS) Lstat(dir int, name string) (s Stat, err error) {
	err = sys.call(Op{Call: CallStat, FD: dir, Name: name}, func() (err error) { s, err = statAt(dir, name, unix.AT_SYMLINK_NOFOLLOW); return err })
	return s, err
}

// Fstat describes an open file.
func (sys FS) Fstat(fd int) (s Stat, err error) {
	err = sys.call(Op{Call: CallStat, FD: fd}, func() (err error) { s, err = statFD(fd); return err })
	return s, err
}

// StatPath describes a path that the user named, and does follow links.
func StatPath(path string) (s Stat, err error) {
	err = retry(string(CallStat), func() (err error) { s, err = statAt(unix.AT_FDCWD, path, 0); return err })
	return s, err
}

// FreeSpace is how many bytes can still be written on a directory's file system.
func FreeSpace(dir int) int64 {
	var s unix.Statfs_t
	if unix.Fstatfs(dir, &s) != nil {
		return 0
	}
	return int64(s.Bavail) * int64(s.Bsize) //nolint:unconvert // The fields' types differ between systems.
}
