package fsops

import (
	"cmp"
	"errors"
	"os"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

const noAtime = unix.O_NOATIME

// CanSync tells whether SyncAll makes a whole file system durable.
const CanSync = true

// SyncAll makes all that was written to a directory's file system durable.
func SyncAll(dir int) error { return call("sync", func() error { return unix.Syncfs(dir) }) }

// CanEvict tells whether Evict is offered.
const CanEvict = true

// Evict starts to write a range's changed pages to the disk, and drops the others from the page cache.
func Evict(fd int, offset, length int64) error {
	return call("advise", func() error { return unix.Fadvise(fd, offset, length, unix.FADV_DONTNEED) })
}

// Uncached has the descriptor's writes go around the page cache while write runs.
// It is for descriptors that have no status flags of their own.
func Uncached(fd int, write func() error) error {
	setFlags := func(flags int) error {
		return call("fcntl", func() error { _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags); return err })
	}
	if err := setFlags(unix.O_DIRECT); err != nil {
		return err
	}
	return cmp.Or(write(), setFlags(0))
}

// Preallocate gives a file its size and its blocks, which read as zeros.
func Preallocate(fd int, size int64) error {
	return call("preallocate", func() error { return unix.Fallocate(fd, 0, 0, size) })
}

// Clone makes a block-aligned range of one file share the blocks of another's.
func Clone(to int, toOffset int64, from int, fromOffset, length int64) error {
	return call("clone", func() error {
		return unix.IoctlFileCloneRange(to, &unix.FileCloneRange{
			Src_fd: int64(from), Src_offset: uint64(fromOffset), Src_length: uint64(length), Dest_offset: uint64(toOffset),
		})
	})
}

const (
	zfsMagic    = 0x2fc12fc1
	lustreMagic = 0x0bd00bd0
)

// Describe tells what kind of file system holds a directory.
func Describe(dir int) FileSystem {
	var s unix.Statfs_t
	if unix.Fstatfs(dir, &s) != nil {
		return FileSystem{}
	}
	fs := FileSystem{Block: s.Bsize}
	// Others may compress or checksum, and then copy the data anyway or write it worse.
	fs.Direct = (s.Type == unix.EXT4_SUPER_MAGIC || s.Type == unix.XFS_SUPER_MAGIC) && s.Bsize <= 4096 && os.Getpagesize() == 4096
	switch uint32(s.Type) {
	case unix.NFS_SUPER_MAGIC, unix.SMB_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.FUSE_SUPER_MAGIC,
		unix.CEPH_SUPER_MAGIC, unix.V9FS_MAGIC, unix.AFS_FS_MAGIC, unix.AFS_SUPER_MAGIC, lustreMagic:
		fs.Distant = true
	case unix.BTRFS_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BCACHEFS_SUPER_MAGIC, unix.OCFS2_SUPER_MAGIC, zfsMagic:
		fs.Clones = canClone(dir)
	}
	return fs
}

// canClone tries it on two files without names, since the feature can be switched off.
func canClone(dir int) bool {
	var fds [2]int
	for i := range fds {
		fd, err := open(dir, ".", unix.O_RDWR|unix.O_TMPFILE, 0o600)
		if err != nil {
			return false
		}
		defer func() { _ = Close(fd) }()
		fds[i] = fd
	}
	return unix.IoctlFileClone(fds[0], fds[1]) == nil
}

// IsMountPoint also finds a bind mount, which its device number does not give away.
func IsMountPoint(dir int, name string) bool {
	var s unix.Statx_t
	return unix.Statx(dir, name, unix.AT_SYMLINK_NOFOLLOW, 0, &s) == nil && s.Attributes&unix.STATX_ATTR_MOUNT_ROOT != 0
}

// FstatWithoutTimes gives only the identity, mode and owner. Once Linux has shown a file's
// times, it must store finer ones at the next write, which makes it update the inode once more.
func FstatWithoutTimes(fd int) (Stat, error) {
	const wanted = unix.STATX_TYPE | unix.STATX_MODE | unix.STATX_UID | unix.STATX_GID | unix.STATX_INO
	var s unix.Statx_t
	if unix.Statx(fd, "", unix.AT_EMPTY_PATH, wanted, &s) != nil || s.Mask&wanted != wanted {
		return Fstat(fd)
	}
	return Stat{Identity: Identity{unix.Mkdev(s.Dev_major, s.Dev_minor), s.Ino}, Mode: uint32(s.Mode), UID: s.Uid, GID: s.Gid}, nil
}

// Mknod makes a device node or a FIFO.
func (e *Entry) Mknod(mode uint32, device uint64) error {
	return call("mknod", func() error { return unix.Mknodat(e.Dir, e.Name, mode, int(device)) })
}

func (e *Entry) setTimes(times *[2]unix.Timespec) error {
	if e.FD == NoFD {
		return unix.UtimesNanoAt(e.Dir, e.Name, times[:], unix.AT_SYMLINK_NOFOLLOW)
	}
	if _, _, errno := unix.Syscall6(unix.SYS_UTIMENSAT, uintptr(e.FD), 0, uintptr(unsafe.Pointer(times)), 0, 0, 0); errno != 0 {
		return errno
	}
	return nil
}

// xattr makes a call by descriptor, or else by a path that no rename above the directory can divert.
func (e *Entry) xattr(op string, byFD func(int) error, byPath func(string) error) error {
	return call(op, func() error {
		if e.FD != NoFD {
			return byFD(e.FD)
		}
		err := byPath("/proc/self/fd/" + strconv.Itoa(e.Dir) + "/" + e.Name)
		if errors.Is(err, unix.ENOENT) { // A rescue system may lack /proc.
			return byPath(e.Place.FullPath(e.Name))
		}
		return err
	})
}

// Xattrs lists the names of the extended attributes.
func (e *Entry) Xattrs() ([]string, error) {
	var buf []byte
	for {
		var n int
		err := e.xattr("list xattrs",
			func(fd int) (err error) { n, err = unix.Flistxattr(fd, buf); return err },
			func(path string) (err error) { n, err = unix.Llistxattr(path, buf); return err })
		if err != nil || n == 0 {
			return nil, err
		} else if buf != nil {
			return strings.Split(string(buf[:n-1]), "\x00"), nil
		}
		buf = make([]byte, n+4096)
	}
}

// HasXattr tells whether an extended attribute has this value.
func (e *Entry) HasXattr(name string, value []byte) bool {
	buf, n := make([]byte, len(value)+1), 0
	err := e.xattr("get xattr",
		func(fd int) (err error) { n, err = unix.Fgetxattr(fd, name, buf); return err },
		func(path string) (err error) { n, err = unix.Lgetxattr(path, name, buf); return err })
	return err == nil && string(buf[:n]) == string(value)
}

// SetXattr sets an extended attribute.
func (e *Entry) SetXattr(name string, value []byte) error {
	return e.xattr("set xattr "+name,
		func(fd int) error { return unix.Fsetxattr(fd, name, value, 0) },
		func(path string) error { return unix.Lsetxattr(path, name, value, 0) })
}

// RemoveXattr removes an extended attribute.
func (e *Entry) RemoveXattr(name string) error {
	return e.xattr("remove xattr "+name,
		func(fd int) error { return unix.Fremovexattr(fd, name) },
		func(path string) error { return unix.Lremovexattr(path, name) })
}
