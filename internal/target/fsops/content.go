//go:build unix

package fsops

import (
	"io"

	"golang.org/x/sys/unix"
)

// Reader is a descriptor as an io.ReaderAt.
type Reader int

// ReadAt implements io.ReaderAt.
func (fd Reader) ReadAt(buf []byte, offset int64) (total int, err error) {
	for total < len(buf) {
		var n int
		err := call("read", func() (err error) {
			n, err = unix.Pread(int(fd), buf[total:], offset+int64(total))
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
func WriteAt(fd int, data []byte, offset int64) error {
	for len(data) > 0 {
		var n int
		err := call("write", func() (err error) {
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
func Truncate(fd int, size int64) error {
	return call("truncate", func() error { return unix.Ftruncate(fd, size) })
}

// FileSystem is what matters about where a directory lies.
type FileSystem struct {
	Distant bool // on the network or in user space: calls are slow, and a sync proves little
	Clones  bool // may be able to share blocks between files
	Direct  bool // Uncached works on its files, in blocks of 4 KiB, side by side with other writes
	Block   int64
}
