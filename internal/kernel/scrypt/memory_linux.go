package scrypt

import (
	"unsafe"

	"golang.org/x/sys/unix"
)

const hugePage = 2 << 20

// allocate maps memory outside the Go heap, so that it neither raises the collector's target nor
// outlives release. Huge pages spare most page faults and TLB misses.
func allocate(size int) (memory []byte, release func(), err error) {
	mapping, err := unix.Mmap(-1, 0, size+hugePage, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
	if err != nil {
		return nil, nil, err
	}
	memory = mapping[-uintptr(unsafe.Pointer(&mapping[0]))%hugePage:][:size]
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE) // only a hint
	return memory, func() { _ = unix.Munmap(mapping) }, nil
}
