//go:build unix

package fsops

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// call repeats a call that a signal interrupts, as happens on FUSE and SMB.
func call(op string, f func() error) error {
	for {
		if err := f(); err != unix.EINTR { //nolint:errorlint // Never wrapped.
			return os.NewSyscallError(op, err)
		}
	}
}

func open(dir int, name string, flags int, perm uint32) (fd int, err error) {
	err = call("open", func() (err error) {
		fd, err = unix.Openat(dir, name, flags|unix.O_CLOEXEC|unix.O_NOCTTY, perm)
		return err
	})
	return fd, err
}

// OpenPath opens a directory that the user named, and does follow links.
func OpenPath(path string) (int, error) {
	return open(unix.AT_FDCWD, path, unix.O_RDONLY|unix.O_DIRECTORY, 0)
}

// OpenDir opens a directory.
func OpenDir(dir int, name string) (int, error) { return openQuietly(dir, name, unix.O_DIRECTORY) }

// OpenRead opens a file for reading.
func OpenRead(dir int, name string) (int, error) { return openQuietly(dir, name, unix.O_NONBLOCK) }

// openQuietly leaves the access time alone where the system lets us.
func openQuietly(dir int, name string, flags int) (int, error) {
	fd, err := open(dir, name, unix.O_RDONLY|unix.O_NOFOLLOW|flags|noAtime, 0)
	if errors.Is(err, unix.EPERM) {
		return open(dir, name, unix.O_RDONLY|unix.O_NOFOLLOW|flags, 0)
	}
	return fd, err
}

// OpenWrite opens an existing file for writing.
func OpenWrite(dir int, name string) (int, error) {
	return open(dir, name, unix.O_WRONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
}

// Create makes a file that must not exist yet.
func Create(dir int, name string, perm uint32) (int, error) {
	return open(dir, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_NOFOLLOW, perm)
}

// Close closes a descriptor. Its error may be the first news of a failed write.
func Close(fd int) error { return os.NewSyscallError("close", unix.Close(fd)) }

// Flush has the effect of a close on a network file system, but leaves the descriptor open.
func Flush(fd int) error {
	twin, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("dup", err)
	}
	return Close(twin)
}

// Names lists a directory, without disturbing other users of the descriptor.
func Names(dir int) ([]string, error) {
	fd, err := OpenDir(dir, ".")
	if err != nil {
		return nil, err
	}
	f := os.NewFile(uintptr(fd), "directory")
	defer func() { _ = f.Close() }()
	return f.Readdirnames(-1)
}

// Mkdir makes a directory that only its owner can enter.
func Mkdir(dir int, name string) error {
	return call("mkdir", func() error { return unix.Mkdirat(dir, name, 0o700) })
}

// Unlink removes anything but a directory.
func Unlink(dir int, name string) error {
	return call("unlink", func() error { return unix.Unlinkat(dir, name, 0) })
}

// Rmdir removes an empty directory.
func Rmdir(dir int, name string) error {
	return call("rmdir", func() error { return unix.Unlinkat(dir, name, unix.AT_REMOVEDIR) })
}

// Rename replaces a name within one directory.
func Rename(dir int, from, to string) error {
	return call("rename", func() error { return unix.Renameat(dir, from, dir, to) })
}

// Link gives a file another name.
func Link(fromDir int, from string, toDir int, to string) error {
	return call("link", func() error { return unix.Linkat(fromDir, from, toDir, to, 0) })
}

// Symlink makes a symbolic link.
func Symlink(target string, dir int, name string) error {
	return call("symlink", func() error { return unix.Symlinkat(target, dir, name) })
}

// LinksTo tells whether a symbolic link has this target.
func LinksTo(dir int, name, target string) bool {
	buf := make([]byte, len(target)+1)
	n, err := unix.Readlinkat(dir, name, buf)
	return err == nil && string(buf[:n]) == target
}
