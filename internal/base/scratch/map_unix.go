//go:build unix

package scratch

import (
	"os"

	"golang.org/x/sys/unix"
)

func mapExtent(f *os.File, offset int64, size int) ([]byte, error) {
	return unix.Mmap(int(f.Fd()), offset, size, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}

func unmap(extent []byte) { _ = unix.Munmap(extent) }
