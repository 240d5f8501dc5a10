//go:build unix

package blobtable

import (
	"math"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// maxMapped leaves most of a 32-bit address space to the heap and the buffers.
const maxMapped = math.MaxInt / 3

var mappedBytes atomic.Int64

// mapFile returns nil if there is no room, or if the system refuses.
func mapFile(file *os.File, size int64) []byte {
	if mappedBytes.Add(size) <= maxMapped {
		if mapped, err := unix.Mmap(int(file.Fd()), 0, int(size), unix.PROT_READ, unix.MAP_SHARED); err == nil {
			return mapped
		}
	}
	mappedBytes.Add(-size)
	return nil
}

func unmap(mapped []byte) {
	if mapped != nil && unix.Munmap(mapped) == nil {
		mappedBytes.Add(-int64(len(mapped)))
	}
}
