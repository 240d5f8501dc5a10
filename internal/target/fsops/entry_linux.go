package fsops

import (
	"errors"
	"strconv"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Mknod makes a device node or a FIFO.
func (e *Entry) Mknod(mode uint32, device uint64) error {
	return e.call(CallMknod, func() error { return unix.Mknodat(e.Dir, e.Name, mode, int(device)) })
}

// utimensatTime64 is the call for times past 2038 on a 32-bit system, since Linux 5.1. It takes a Time as it is.
const utimensatTime64 = 412

func (e *Entry) setTimes(times *[2]Time) error {
	specs, err := timespecs(times)
	if err != nil {
		return e.utimensat(utimensatTime64, unsafe.Pointer(times))
	}
	return e.utimensat(unix.SYS_UTIMENSAT, unsafe.Pointer(&specs))
}

func (e *Entry) utimensat(number uintptr, times unsafe.Pointer) (err error) {
	fd, flags := e.FD, 0
	var name *byte
	if fd == NoFD {
		fd, flags = e.Dir, unix.AT_SYMLINK_NOFOLLOW
		if name, err = unix.BytePtrFromString(e.Name); err != nil {
			return err
		}
	}
	if _, _, errno := unix.Syscall6(number, uintptr(fd), uintptr(unsafe.Pointer(name)), uintptr(times), uintptr(flags), 0, 0); errno != 0 {
		return errno
	}
	return nil
}

// xattr makes a call by descriptor, or else by a path that no rename above the directory can divert.
func (e *Entry) xattr(op string, byFD func(int) error, byPath func(string) error) error {
	return retry(op, func() error {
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

// TakesXattr is false if the file system lacks this kind of attribute, or we may not read it.
func (e *Entry) TakesXattr(name string) bool {
	err := e.xattr("get xattr",
		func(fd int) (err error) { _, err = unix.Fgetxattr(fd, name, nil); return err },
		func(path string) (err error) { _, err = unix.Lgetxattr(path, name, nil); return err })
	return !Unsupported(err) && !errors.Is(err, unix.EACCES)
}

// SetXattr sets an extended attribute.
func (e *Entry) SetXattr(name string, value []byte) error {
	if err := e.FS.pass(e.op(CallSetXattr)); err != nil {
		return err
	}
	return e.xattr("set xattr "+name,
		func(fd int) error { return unix.Fsetxattr(fd, name, value, 0) },
		func(path string) error { return unix.Lsetxattr(path, name, value, 0) })
}

// RemoveXattr removes an extended attribute.
func (e *Entry) RemoveXattr(name string) error {
	if err := e.FS.pass(e.op(CallRemoveXattr)); err != nil {
		return err
	}
	return e.xattr("remove xattr "+name,
		func(fd int) error { return unix.Fremovexattr(fd, name) },
		func(path string) error { return unix.Lremovexattr(path, name) })
}
