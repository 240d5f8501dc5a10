package bypass

import (
	"cmp"
	"errors"
	"io"
	"os"
	"strconv"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/base/disk"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

type stream struct {
	*Disk
	shared *os.File // as it was inherited: other processes see its position, and would see its flags
	own    *os.File
}

// OpenStream returns nil if the file is best written as it is.
func OpenStream(file *os.File, mode Mode) Stream {
	info, statErr := file.Stat()
	flags, err := unix.FcntlInt(file.Fd(), unix.F_GETFL, 0)
	const special = unix.O_APPEND | unix.O_SYNC | unix.O_DSYNC | unix.O_DIRECT
	if statErr != nil || err != nil || !info.Mode().IsRegular() || flags&special != 0 || flags&unix.O_ACCMODE == unix.O_RDONLY {
		return nil
	}
	path := "/proc/self/fd/" + strconv.Itoa(int(file.Fd()))
	d := NewDisk(fsops.FS{}, fsops.Describe(int(file.Fd())), disk.Rotational(path), mode)
	if d.mode == Never {
		return nil
	}
	own, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return nil
	}
	if again, err := own.Stat(); err != nil || !os.SameFile(info, again) {
		_ = own.Close() // Nothing was written.
		return nil
	}
	return &stream{d, file, own}
}

func (s *stream) Position() (int64, error) { return s.shared.Seek(0, io.SeekCurrent) }

func (s *stream) Write(data []byte) (int, error) {
	if len(data) < disk.LeastDirect {
		return s.shared.Write(data)
	}
	if err := s.writeLarge(data); err != nil {
		return 0, &os.PathError{Op: "write", Path: s.shared.Name(), Err: cmp.Or(errors.Unwrap(err), err)}
	}
	return len(data), nil
}

func (s *stream) writeLarge(data []byte) error {
	conn, err := s.own.SyscallConn()
	if err != nil {
		return err
	}
	end, err := s.shared.Seek(int64(len(data)), io.SeekCurrent)
	if err != nil {
		return err
	}
	// Control keeps the descriptor for a write that outlasts Close.
	closed := conn.Control(func(fd uintptr) { err = s.WriteAt(int(fd), data, end-int64(len(data))) })
	return cmp.Or(closed, err)
}

func (s *stream) Close() error {
	s.Disk.Close()
	return s.own.Close()
}
