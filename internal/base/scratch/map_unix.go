//go:build unix

package scratch

import (
	"os"

	"golang.org/x/sys/unix"
)

func mapExtent(f *os.File, offset int64) ([]byte, error) {
	return unix.Mmap(int(f.Fd()), offset, extentBytes, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
}

func unmap(extent []byte) { _ = unix.Munmap(extent) }
