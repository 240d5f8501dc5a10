// Package scratch holds what a run must remember about each chunk or tree, in
// memory while that is little, and beyond that in files without a name. The
// kernel can take their pages back, and they vanish however the run ends.
package scratch

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"sync"
	"unsafe"
)

const (
	// heapBytes is how much of all tables, and of each shelf, needs no file.
	heapBytes   = 8 << 20
	extentBytes = 4 << 20
)

// Space is where tables and shelves grow. It is safe for concurrent use.
type Space struct {
	dirs []string
	warn func(string)

	mu      sync.Mutex
	heap    int // bytes given out from there
	files   []*os.File
	tables  *os.File
	extents [][]byte
	mapped  int64  // their bytes
	free    []byte // the rest of the last extent
	failed  bool
}

// New returns a space that makes its files in dir, or failing that in a temporary directory.
func New(dir string, warn func(string)) *Space {
	// Unlike /tmp, /var/tmp is hardly ever memory.
	return &Space{dirs: []string{dir, cmp.Or(os.Getenv("TMPDIR"), "/var/tmp"), os.TempDir()}, warn: warn}
}

// Spare is how much may be shelved just to save time. It leaves most of the disk to the output, which may lie there too.
func (s *Space) Spare() int64 {
	const share = 10
	for _, dir := range s.dirs {
		if free, err := freeBytes(dir); err == nil {
			return max(free/share, heapBytes)
		}
	}
	return heapBytes
}

// memory returns zeroed bytes, aligned for any number.
func (s *Space) memory(size int) []byte {
	size = (size + 7) &^ 7
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.heap+size > heapBytes && len(s.free) < size && !s.failed {
		s.check(s.extend((size + extentBytes - 1) / extentBytes * extentBytes))
	}
	if len(s.free) < size {
		s.heap += size
		return make([]byte, size)
	}
	memory := s.free[:size:size]
	s.free = s.free[size:]
	return memory
}

// Number is what a space can hold: it must have no pointer.
type Number interface{ ~uint8 | ~uint32 | ~uint64 }

// Make is like make, for a slice that lasts until the space is closed.
func Make[V Number](s *Space, length int) []V {
	if length == 0 {
		return nil
	}
	memory := s.memory(length * int(unsafe.Sizeof(V(0))))
	return unsafe.Slice((*V)(unsafe.Pointer(&memory[0])), length)
}

func (s *Space) extend(size int) (err error) {
	if s.tables == nil {
		if s.tables, err = s.create(); err != nil {
			return err
		}
	}
	// Written, not left as a hole: a full disk must be an error here, and not a signal later.
	zeros := make([]byte, 64<<10)
	for at := int64(0); at < int64(size); at += int64(len(zeros)) {
		if _, err := s.tables.WriteAt(zeros, s.mapped+at); err != nil {
			return err
		}
	}
	if s.free, err = mapExtent(s.tables, s.mapped, size); err == nil {
		s.extents, s.mapped = append(s.extents, s.free), s.mapped+int64(size)
	}
	return err
}

func (s *Space) create() (f *os.File, err error) {
	for _, dir := range s.dirs {
		if dir == "" {
			continue
		}
		if f, err = os.CreateTemp(dir, "restic-rush-scratch-"); err == nil {
			_ = os.Remove(f.Name()) // Where an open file cannot go, Close tries again.
			s.files = append(s.files, f)
			break
		}
	}
	return f, err
}

// check gives up on files after the first error.
func (s *Space) check(err error) {
	if err != nil && !s.failed && !errors.Is(err, errors.ErrUnsupported) {
		s.warn(fmt.Sprintf("cannot write a temporary file, so this run takes more memory or downloads: %v; make room, or choose another --cache-dir or TMPDIR", err))
	}
	s.failed = s.failed || err != nil
}

// Close frees everything. No table or shelf may be used afterwards.
func (s *Space) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, extent := range s.extents {
		unmap(extent)
	}
	for _, f := range s.files {
		_ = f.Close()
		_ = os.Remove(f.Name())
	}
	s.extents, s.files, s.free, s.failed = nil, nil, nil, true
}
