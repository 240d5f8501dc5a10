//go:build darwin || freebsd

package fsops

import (
	"bytes"
	"errors"
	"os"
	"strings"
	"time"

	"github.com/pkg/xattr"
	"golang.org/x/sys/unix"
)

const noAtime = 0

// CanSync tells whether SyncAll makes a whole file system durable.
const CanSync = false

// SyncAll is not offered here: sync(2) may return before the data is on the disk.
func (FS) SyncAll(int) error { return errors.ErrUnsupported }

// EarliestStamp is the oldest time that a file can get from now on. Stamps may be whole seconds here.
func EarliestStamp() Time { return Time{Sec: time.Now().Unix() - 1} }

// CanEvict tells whether Evict is offered.
const CanEvict = false

// Evict is not offered here.
func Evict(int, int64, int64) error { return errors.ErrUnsupported }

// Uncached is not offered here.
func Uncached(int, func() error) error { return errors.ErrUnsupported }

// Preallocate is not offered here.
func (FS) Preallocate(int, int64, int64) error { return errors.ErrUnsupported }

// Clone is not offered here.
func (FS) Clone(int, int64, int, int64, int64) error { return errors.ErrUnsupported }

// Describe tells what kind of file system holds a directory.
func Describe(dir int) FileSystem {
	var s unix.Statfs_t
	if unix.Fstatfs(dir, &s) != nil {
		return FileSystem{}
	}
	return FileSystem{Distant: s.Flags&unix.MNT_LOCAL == 0 || strings.Contains(unix.ByteSliceToString(s.Fstypename[:]), "fuse")}
}

// IsMountPoint has nothing to add here, where every mount has its own device number.
func IsMountPoint(int, string) bool { return false }

// FstatWithoutTimes has nothing to save here.
func (sys FS) FstatWithoutTimes(fd int) (Stat, error) { return sys.Fstat(fd) }

func openUnlisted(int, string, int) (int, error) { return NoFD, unix.EACCES }

func renameNew(int, string, string) error { return errors.ErrUnsupported }

// fsync leaves it to the standard library, which knows that macOS needs another call.
func fsync(fd int) error {
	twin, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return err
	}
	f := os.NewFile(uintptr(twin), "")
	return errors.Join(errors.Unwrap(f.Sync()), f.Close())
}

// Claim tells other restores that a file is being written, until it is closed. It is false if one has said so first.
func Claim(fd int) bool {
	return !errors.Is(unix.Flock(fd, unix.LOCK_EX|unix.LOCK_NB), unix.EWOULDBLOCK)
}

// Unclaim comes before the close: a child that is being started holds every descriptor, and so the claim, a little longer.
func Unclaim(fd int) { _ = unix.Flock(fd, unix.LOCK_UN) }

// Claimed tells whether another restore is writing a file.
func Claimed(fd int) bool {
	defer Unclaim(fd)
	return !Claim(fd)
}

func (e *Entry) setTimes(times *[2]Time) error {
	specs, err := timespecs(times)
	if err != nil {
		return err
	}
	return unix.UtimesNanoAt(e.Dir, e.Name, specs[:], unix.AT_SYMLINK_NOFOLLOW)
}

func (e *Entry) path() string { return e.Place.FullPath(e.Name) }

// Mknod makes a device node or a FIFO.
func (e *Entry) Mknod(mode uint32, device uint64) error {
	return e.call(CallMknod, func() error {
		if mode&unix.S_IFMT == unix.S_IFIFO {
			return unix.Mkfifo(e.path(), mode&^unix.S_IFMT)
		}
		return mknod(unix.Mknod, e.path(), mode, device)
	})
}

// mknod bridges the systems' different types for a device number.
func mknod[Device int | uint64](create func(string, uint32, Device) error, path string, mode uint32, device uint64) error {
	return create(path, mode, Device(device))
}

// Xattrs lists the names of the extended attributes.
func (e *Entry) Xattrs() ([]string, error) { return xattr.LList(e.path()) }

// HasXattr tells whether an extended attribute has this value.
func (e *Entry) HasXattr(name string, value []byte) bool {
	got, err := xattr.LGet(e.path(), name)
	return err == nil && bytes.Equal(got, value)
}

// TakesXattr is false if the file system lacks this kind of attribute, or we may not read it.
func (e *Entry) TakesXattr(name string) bool {
	_, err := xattr.LGet(e.path(), name)
	return !Unsupported(err) && !errors.Is(err, unix.EACCES)
}

// SetXattr sets an extended attribute.
func (e *Entry) SetXattr(name string, value []byte) error {
	return e.call(CallSetXattr, func() error { return xattr.LSet(e.path(), name, value) })
}

// RemoveXattr removes an extended attribute.
func (e *Entry) RemoveXattr(name string) error {
	return e.call(CallRemoveXattr, func() error { return xattr.LRemove(e.path(), name) })
}

// IsSubvolume is never so here.
func IsSubvolume(int) bool { return false }
