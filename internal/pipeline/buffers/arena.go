// Package buffers hands out reused byte buffers within a budget.
//
// Large buffers come from one mapping outside the garbage collector's view,
// lowest address first, so that the memory in use stays small and warm.
package buffers

import (
	"math/bits"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
	"unsafe"
)

const (
	smallest  = 64
	largeSize = 32 << 10 // smaller buffers would only fragment the mapping
)

// Arena is the memory behind any number of Pools. It is safe for concurrent use.
type Arena struct {
	memory []byte
	small  [4 * 16]sync.Pool // by size class; each holds the first byte of a buffer

	mu   sync.Mutex
	free []extent // sorted, never adjacent

	inUse, peak atomic.Int64
}

type extent struct{ start, end int }

// NewArena reserves address space for size bytes. Memory is only taken as it is used.
func NewArena(size int64) *Arena {
	a := &Arena{memory: reserve(size)}
	a.free = []extent{{0, len(a.memory)}}
	return a
}

// Close gives the memory back. No buffer may be in use.
func (a *Arena) Close() { release(a.memory) }

// Peak is the most bytes that were in use at once.
func (a *Arena) Peak() int64 { return a.peak.Load() }

// sizeClass rounds up in steps of a quarter of a power of two.
func sizeClass(n int) (class, size int) {
	n = max(n, smallest) - 1
	shift := bits.Len(uint(n)) - 3
	return 4*shift + n>>shift&3, (n>>shift + 1) << shift
}

// Get returns n bytes of unspecified content.
func (a *Arena) Get(n int) []byte {
	for used := a.inUse.Add(int64(n)); ; {
		if peak := a.peak.Load(); used <= peak || a.peak.CompareAndSwap(peak, used) {
			break
		}
	}
	if n < largeSize {
		class, size := sizeClass(n)
		if first, ok := a.small[class].Get().(*byte); ok {
			return unsafe.Slice(first, n)
		}
		return make([]byte, size)[:n:n]
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for i := range a.free {
		if e := &a.free[i]; e.end-e.start >= padded(n) {
			buf := a.memory[e.start:][:n:n]
			if e.start += padded(n); e.start == e.end {
				a.free = slices.Delete(a.free, i, i+1)
			}
			return buf
		}
	}
	return make([]byte, n)
}

func padded(n int) int { return (n + smallest - 1) &^ (smallest - 1) }

// Put takes back a buffer exactly as Get returned it.
func (a *Arena) Put(buf []byte) {
	a.inUse.Add(-int64(len(buf)))
	if len(buf) < largeSize {
		if class, _ := sizeClass(len(buf)); len(buf) > 0 {
			a.small[class].Put(&buf[0])
		}
		return
	}
	offset := uintptr(unsafe.Pointer(&buf[0])) - uintptr(unsafe.Pointer(unsafe.SliceData(a.memory)))
	if offset >= uintptr(len(a.memory)) {
		return
	}
	e := extent{int(offset), int(offset) + padded(len(buf))}
	a.mu.Lock()
	defer a.mu.Unlock()
	from := sort.Search(len(a.free), func(i int) bool { return a.free[i].end >= e.start })
	to := from
	for ; to < len(a.free) && a.free[to].start <= e.end; to++ {
		e = extent{min(e.start, a.free[to].start), max(e.end, a.free[to].end)}
	}
	a.free = slices.Replace(a.free, from, to, e)
}
