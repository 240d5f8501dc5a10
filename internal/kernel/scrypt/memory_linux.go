package scrypt

import (
	"sync"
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

// backFromTheEnd has another core take page faults until it meets the memory's user, who comes from the start.
// On a virtual machine they can cost more than the derivation itself. The result waits for that.
func backFromTheEnd(memory []byte) (wait func()) {
	var faults sync.WaitGroup
	faults.Go(func() {
		for at := (len(memory) - 1) / hugePage * hugePage; at > 0; at -= hugePage {
			_ = unix.Madvise(memory[at:min(at+hugePage, len(memory))], unix.MADV_POPULATE_WRITE) // only a hint
		}
	})
	return faults.Wait
}
