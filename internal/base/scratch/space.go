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
	free    []byte // the rest of the last extent
	failed  bool
}

// New returns a space that makes its files in dir, or failing that in a temporary directory.
func New(dir string, warn func(string)) *Space {
	// Unlike /tmp, /var/tmp is hardly ever memory.
	return &Space{dirs: []string{dir, cmp.Or(os.Getenv("TMPDIR"), "/var/tmp"), os.TempDir()}, warn: warn}
}

// page returns zeroed memory. The size must divide extentBytes.
func (s *Space) page(size int) []byte {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.heap+size > heapBytes && len(s.free) < size && !s.failed {
		s.check(s.extend())
	}
	if len(s.free) < size {
		s.heap += size
		return make([]byte, size)
	}
	page := s.free[:size:size]
	s.free = s.free[size:]
	return page
}

func (s *Space) extend() (err error) {
	if s.tables == nil {
		if s.tables, err = s.create(); err != nil {
			return err
		}
	}
	// Written, not left as a hole: a full disk must be an error here, and not a signal later.
	offset, zeros := int64(len(s.extents))*extentBytes, make([]byte, 64<<10)
	for at := int64(0); at < extentBytes; at += int64(len(zeros)) {
		if _, err := s.tables.WriteAt(zeros, offset+at); err != nil {
			return err
		}
	}
	if s.free, err = mapExtent(s.tables, offset); err == nil {
		s.extents = append(s.extents, s.free)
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
