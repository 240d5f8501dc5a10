package buffers

import "golang.org/x/sys/unix"

// reserve returns nil if the system refuses; buffers then come from the heap.
func reserve(size int64) []byte {
	memory, err := unix.Mmap(-1, 0, int(size), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_PRIVATE|unix.MAP_ANON|unix.MAP_NORESERVE)
	if err != nil {
		return nil
	}
	// Both are only advice: fewer page faults, and no plaintext in a core dump.
	_ = unix.Madvise(memory, unix.MADV_HUGEPAGE)
	_ = unix.Madvise(memory, unix.MADV_DONTDUMP)
	return memory
}

func release(memory []byte) { _ = unix.Munmap(memory) }
