//go:build unix

package fsops

import (
	"errors"
	"io"

	"golang.org/x/sys/unix"
)

type reader struct {
	sys FS
	fd  int
}

// Reader reads from a descriptor.
func (sys FS) Reader(fd int) io.ReaderAt { return reader{sys, fd} }

func (r reader) ReadAt(buf []byte, offset int64) (total int, err error) {
	for total < len(buf) {
		var n int
		err := r.sys.call(Op{Call: CallRead, FD: r.fd}, func() (err error) {
			n, err = unix.Pread(r.fd, buf[total:], offset+int64(total))
			return err
		})
		if err != nil {
			return total, err
		} else if n == 0 {
			return total, io.EOF
		}
		total += n
	}
	return total, nil
}

// WriteAt writes all of data.
func (sys FS) WriteAt(fd int, data []byte, offset int64) error {
	for len(data) > 0 {
		var n int
		err := sys.call(Op{Call: CallWrite, FD: fd, Offset: offset, Length: int64(len(data))}, func() (err error) {
			n, err = unix.Pwrite(fd, data, offset)
			return err
		})
		if err != nil {
			return err
		} else if n == 0 {
			return io.ErrShortWrite
		}
		data, offset = data[n:], offset+int64(n)
	}
	return nil
}

// Truncate sets a file's size.
func (sys FS) Truncate(fd int, size int64) error {
	return sys.call(Op{Call: CallTruncate, FD: fd, Offset: size}, func() error { return unix.Ftruncate(fd, size) })
}

// Sync makes a file or a directory durable.
func (sys FS) Sync(fd int) error {
	return sys.call(Op{Call: CallSync, FD: fd}, func() error { return fsync(fd) })
}

// FileSystem is what matters about where a directory lies.
type FileSystem struct {
	Distant bool // on the network or in user space: calls are slow, and a sync proves little
	Clones  bool // may be able to share blocks between files
	Direct  bool // Uncached works on its files, in blocks of 4 KiB, side by side with other writes
	Ordered bool // changes of names and metadata reach the disk in the order in which they were made
	Block   int64
}

// HasData is false if a range is known to be a hole, or past the end. It then reads as zeros.
func HasData(fd int, from, to int64) bool {
	at, err := unix.Seek(fd, from, unix.SEEK_DATA)
	return err == nil && at < to || err != nil && !errors.Is(err, unix.ENXIO)
}
