package fsops

import (
	"cmp"
	"os"
	"slices"
	"time"

	"golang.org/x/sys/unix"
)

const noAtime = unix.O_NOATIME

// CanSync tells whether SyncAll makes a whole file system durable.
const CanSync = true

// SyncAll makes all that was written to a directory's file system durable.
func (sys FS) SyncAll(dir int) error {
	return sys.call(Op{Call: CallSyncAll, FD: dir}, func() error { return unix.Syncfs(dir) })
}

// EarliestStamp is the oldest time that a file can get from now on. The clock that stamps files lags by a tick, and by more in a stall.
func EarliestStamp() Time {
	now := time.Now()
	// The monotonic clocks give the lag, since 32 bits hold them past 2038. Every kernel that Go runs on has both.
	var coarse, fine unix.Timespec
	_, _ = unix.ClockGettime(unix.CLOCK_MONOTONIC_COARSE, &coarse), unix.ClockGettime(unix.CLOCK_MONOTONIC, &fine)
	earliest := now.Add(time.Duration(coarse.Nano() - fine.Nano()))
	return Time{earliest.Unix(), int64(earliest.Nanosecond())}
}

func fsync(fd int) error { return unix.Fsync(fd) }

// openUnlisted opens a directory that may be entered but not read.
func openUnlisted(dir int, name string, flags int) (int, error) {
	return unix.Openat(dir, name, flags|unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
}

func renameNew(dir int, from, to string) error {
	return unix.Renameat2(dir, from, dir, to, unix.RENAME_NOREPLACE)
}

// claimedByte lies past any data, so that the locks of a database do not meet it.
const claimedByte = 1<<62 + 0x72757368

// Claim tells other restores that a file is being written, until it is closed. It is false if one has said so first.
func Claim(fd int) bool {
	lock := unix.Flock_t{Type: unix.F_WRLCK, Start: claimedByte, Len: 1}
	return unix.FcntlFlock(uintptr(fd), unix.F_OFD_SETLK, &lock) == nil || !Claimed(fd)
}

// Unclaim comes before the close: a child that is being started holds every descriptor, and so the claim, a little longer.
func Unclaim(fd int) {
	_ = unix.FcntlFlock(uintptr(fd), unix.F_OFD_SETLK, &unix.Flock_t{Type: unix.F_UNLCK, Start: claimedByte, Len: 1})
}

// Claimed tells whether another restore is writing a file.
func Claimed(fd int) bool {
	lock := unix.Flock_t{Type: unix.F_WRLCK, Start: claimedByte, Len: 1}
	return unix.FcntlFlock(uintptr(fd), unix.F_OFD_GETLK, &lock) == nil && lock.Type != unix.F_UNLCK && lock.Start == claimedByte
}

// CanEvict tells whether Evict is offered.
const CanEvict = true

// Evict starts to write a range's changed pages to the disk, and drops the others from the page cache.
func Evict(fd int, offset, length int64) error {
	return retry("advise", func() error { return unix.Fadvise(fd, offset, length, unix.FADV_DONTNEED) })
}

// Uncached has the descriptor's writes go around the page cache while write runs.
// It is for descriptors that have no status flags of their own.
func Uncached(fd int, write func() error) error {
	setFlags := func(flags int) error {
		return retry("fcntl", func() error { _, err := unix.FcntlInt(uintptr(fd), unix.F_SETFL, flags); return err })
	}
	if err := setFlags(unix.O_DIRECT); err != nil {
		return err
	}
	return cmp.Or(write(), setFlags(0))
}

// Preallocate gives a range of a file the blocks that it lacks, which read as zeros. The file grows to its end.
func (sys FS) Preallocate(fd int, offset, length int64) error {
	return sys.call(Op{Call: CallPreallocate, FD: fd}, func() error { return unix.Fallocate(fd, 0, offset, length) })
}

// Clone makes a block-aligned range of one file share the blocks of another's.
func (sys FS) Clone(to int, toOffset int64, from int, fromOffset, length int64) error {
	return sys.call(Op{Call: CallClone, FD: to, Offset: toOffset, Length: length}, func() error {
		return unix.IoctlFileCloneRange(to, &unix.FileCloneRange{
			Src_fd: int64(from), Src_offset: uint64(fromOffset), Src_length: uint64(length), Dest_offset: uint64(toOffset),
		})
	})
}

const (
	zfsMagic    = 0x2fc12fc1
	lustreMagic = 0x0bd00bd0
	gpfsMagic   = 0x47504653
	beegfsMagic = 0x19830326
)

// Describe tells what kind of file system holds a directory.
func Describe(dir int) FileSystem {
	var s unix.Statfs_t
	if unix.Fstatfs(dir, &s) != nil {
		return FileSystem{}
	}
	fs, kind := FileSystem{Block: int64(s.Bsize)}, uint32(s.Type) //nolint:unconvert // The fields' types differ between systems.
	fs.Ordered = slices.Contains([]uint32{
		unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.OVERLAYFS_SUPER_MAGIC, zfsMagic,
	}, kind)
	// Others may compress or checksum, and then copy the data anyway or write it worse.
	fs.Direct = (kind == unix.EXT4_SUPER_MAGIC || kind == unix.XFS_SUPER_MAGIC) && s.Bsize <= 4096 && os.Getpagesize() == 4096
	switch kind {
	case unix.NFS_SUPER_MAGIC, unix.SMB_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.FUSE_SUPER_MAGIC,
		unix.CEPH_SUPER_MAGIC, unix.V9FS_MAGIC, unix.AFS_FS_MAGIC, unix.AFS_SUPER_MAGIC, lustreMagic, gpfsMagic, beegfsMagic:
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
		fd, err := FS{}.open(CallCreate, dir, ".", unix.O_RDWR|unix.O_TMPFILE, 0o600)
		if err != nil {
			return false
		}
		defer func() { _ = unix.Close(fd) }()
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
func (sys FS) FstatWithoutTimes(fd int) (Stat, error) {
	const wanted = unix.STATX_TYPE | unix.STATX_MODE | unix.STATX_UID | unix.STATX_GID | unix.STATX_INO
	var s unix.Statx_t
	if sys.Gate != nil || unix.Statx(fd, "", unix.AT_EMPTY_PATH, wanted, &s) != nil || s.Mask&wanted != wanted {
		return sys.Fstat(fd)
	}
	return Stat{Identity: Identity{unix.Mkdev(s.Dev_major, s.Dev_minor), s.Ino}, Mode: uint32(s.Mode), UID: s.Uid, GID: s.Gid}, nil
}

// IsSubvolume tells whether a directory that is no mount, but has a device number of its own, is one of btrfs.
func IsSubvolume(parent int) bool {
	var s unix.Statfs_t
	return unix.Fstatfs(parent, &s) == nil && uint32(s.Type) == unix.BTRFS_SUPER_MAGIC
}
