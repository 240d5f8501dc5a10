//go:build unix

package fsops

import (
	"cmp"
	"errors"
	"io"
	"os"

	"golang.org/x/sys/unix"
)

// retry repeats a call that a signal interrupts, as happens on FUSE and SMB.
func retry(name string, f func() error) error {
	for {
		if err := f(); err != unix.EINTR { //nolint:errorlint // Never wrapped.
			return os.NewSyscallError(name, err)
		}
	}
}

func (sys FS) pass(op Op) error {
	if sys.Gate == nil {
		return nil
	}
	return os.NewSyscallError(string(op.Call), sys.Gate.Pass(op))
}

func (sys FS) call(op Op, f func() error) error {
	if err := sys.pass(op); err != nil {
		return err
	}
	return retry(string(op.Call), f)
}

func (sys FS) open(call Call, dir int, name string, flags int, perm uint32) (int, error) {
	fd := NoFD
	err := sys.call(Op{Call: call, FD: dir, Name: name}, func() (err error) {
		fd, err = unix.Openat(dir, name, flags|unix.O_CLOEXEC|unix.O_NOCTTY, perm)
		return err
	})
	return fd, err
}

// OpenPath opens a directory that the user named, and does follow links.
func (sys FS) OpenPath(path string) (int, error) {
	return sys.open(CallOpen, unix.AT_FDCWD, path, unix.O_RDONLY|unix.O_DIRECTORY, 0)
}

// OpenDir opens a directory.
func (sys FS) OpenDir(dir int, name string) (int, error) {
	return sys.openQuietly(dir, name, unix.O_DIRECTORY)
}

// OpenUnlisted opens a directory that may be entered but not read. The descriptor
// only serves to reach the names in it. With NoFD for dir, it is like OpenPath.
func (sys FS) OpenUnlisted(dir int, name string) (fd int, err error) {
	flags := unix.O_NOFOLLOW
	if dir == NoFD {
		dir, flags = unix.AT_FDCWD, 0
	}
	err = sys.call(Op{Call: CallOpen, FD: dir, Name: name}, func() (err error) {
		fd, err = openUnlisted(dir, name, flags)
		return err
	})
	return fd, err
}

// OpenRead opens a file for reading.
func (sys FS) OpenRead(dir int, name string) (int, error) {
	return sys.openQuietly(dir, name, unix.O_NONBLOCK)
}

// openQuietly leaves the access time alone where the system lets us.
func (sys FS) openQuietly(dir int, name string, flags int) (int, error) {
	fd, err := sys.open(CallOpen, dir, name, unix.O_RDONLY|unix.O_NOFOLLOW|flags|noAtime, 0)
	if errors.Is(err, unix.EPERM) {
		return sys.open(CallOpen, dir, name, unix.O_RDONLY|unix.O_NOFOLLOW|flags, 0)
	}
	return fd, err
}

// OpenWrite opens an existing file for writing.
func (sys FS) OpenWrite(dir int, name string) (int, error) {
	return sys.open(CallOpen, dir, name, unix.O_WRONLY|unix.O_NOFOLLOW|unix.O_NONBLOCK, 0)
}

// Create makes a file that must not exist yet.
func (sys FS) Create(dir int, name string, perm uint32) (int, error) {
	return sys.open(CallCreate, dir, name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL|unix.O_NOFOLLOW, perm)
}

// Close closes a descriptor, whatever it returns. Its error may be the first news of a failed write.
func (sys FS) Close(fd int) error {
	return cmp.Or(sys.pass(Op{Call: CallClose, FD: fd}), os.NewSyscallError(string(CallClose), unix.Close(fd)))
}

// Flush has the effect of a close on a network file system, but leaves the descriptor open.
func (sys FS) Flush(fd int) error {
	twin, err := unix.FcntlInt(uintptr(fd), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return os.NewSyscallError("dup", err)
	}
	return sys.Close(twin)
}

// Names lists a directory, without disturbing other users of the descriptor. A positive most is a limit.
func (sys FS) Names(dir, most int) ([]string, error) {
	fd, err := sys.OpenDir(dir, ".")
	if err != nil {
		return nil, err
	}
	f := os.NewFile(uintptr(fd), "directory")
	defer func() { _ = f.Close() }()
	if err := sys.pass(Op{Call: CallList, FD: fd}); err != nil {
		return nil, err
	}
	names, err := f.Readdirnames(most)
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	return names, err
}

// Mkdir makes a directory.
func (sys FS) Mkdir(dir int, name string, perm uint32) error {
	return sys.call(Op{Call: CallMkdir, FD: dir, Name: name}, func() error { return unix.Mkdirat(dir, name, perm) })
}

// Unlink removes anything but a directory.
func (sys FS) Unlink(dir int, name string) error {
	return sys.call(Op{Call: CallUnlink, FD: dir, Name: name}, func() error { return unix.Unlinkat(dir, name, 0) })
}

// Rmdir removes an empty directory.
func (sys FS) Rmdir(dir int, name string) error {
	return sys.call(Op{Call: CallRmdir, FD: dir, Name: name}, func() error { return unix.Unlinkat(dir, name, unix.AT_REMOVEDIR) })
}

// Rename replaces a name within one directory.
func (sys FS) Rename(dir int, from, to string) error {
	return sys.call(Op{Call: CallRename, FD: dir, Name: to}, func() error { return unix.Renameat(dir, from, dir, to) })
}

// RenameNew is Rename to a name that must not exist yet.
func (sys FS) RenameNew(dir int, from, to string) error {
	return sys.call(Op{Call: CallRename, FD: dir, Name: to}, func() error {
		err := renameNew(dir, from, to)
		if !Unsupported(err) && !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.EPERM) {
			return err
		}
		// Not every file system has the flag, and some sandboxes forbid the call.
		if err := unix.Fstatat(dir, to, &unix.Stat_t{}, unix.AT_SYMLINK_NOFOLLOW); !errors.Is(err, unix.ENOENT) {
			return cmp.Or(err, error(unix.EEXIST))
		}
		return unix.Renameat(dir, from, dir, to)
	})
}

// Link gives a file another name.
func (sys FS) Link(fromDir int, from string, toDir int, to string) error {
	return sys.call(Op{Call: CallLink, FD: toDir, Name: to}, func() error { return unix.Linkat(fromDir, from, toDir, to, 0) })
}

// Symlink makes a symbolic link.
func (sys FS) Symlink(target string, dir int, name string) error {
	return sys.call(Op{Call: CallSymlink, FD: dir, Name: name}, func() error { return unix.Symlinkat(target, dir, name) })
}

// LinksTo tells whether a symbolic link has this target.
func LinksTo(dir int, name, target string) bool {
	buf := make([]byte, len(target)+1)
	n, err := unix.Readlinkat(dir, name, buf)
	return err == nil && string(buf[:n]) == target
}
