//go:build darwin || freebsd

package fsops

import (
	"bytes"
	"errors"
	"strings"

	"github.com/pkg/xattr"
	"golang.org/x/sys/unix"
)

const noAtime = 0

// CanSync tells whether SyncAll makes a whole file system durable.
const CanSync = false

// SyncAll is not offered here: sync(2) may return before the data is on the disk.
func SyncAll(int) error { return errors.ErrUnsupported }

// CanEvict tells whether Evict is offered.
const CanEvict = false

// Evict is not offered here.
func Evict(int, int64, int64) error { return errors.ErrUnsupported }

// Uncached is not offered here.
func Uncached(int, func() error) error { return errors.ErrUnsupported }

// Preallocate is not offered here.
func Preallocate(int, int64) error { return errors.ErrUnsupported }

// Clone is not offered here.
func Clone(int, int64, int, int64, int64) error { return errors.ErrUnsupported }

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
func FstatWithoutTimes(fd int) (Stat, error) { return Fstat(fd) }

func (e *Entry) setTimes(times *[2]unix.Timespec) error {
	return unix.UtimesNanoAt(e.Dir, e.Name, times[:], unix.AT_SYMLINK_NOFOLLOW)
}

func (e *Entry) path() string { return e.Place.FullPath(e.Name) }

// Mknod makes a device node or a FIFO.
func (e *Entry) Mknod(mode uint32, device uint64) error {
	return call("mknod", func() error {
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

// SetXattr sets an extended attribute.
func (e *Entry) SetXattr(name string, value []byte) error { return xattr.LSet(e.path(), name, value) }

// RemoveXattr removes an extended attribute.
func (e *Entry) RemoveXattr(name string) error { return xattr.LRemove(e.path(), name) }
