// Package ssd is the staging cache: a directory of bounded size that keeps
// chunks between runs, as opaque bytes under opaque IDs.
//
// A run announces all that it needs with [Stage.Expect]. Everything is decided
// and removed then, under a lock, and the room for what will be admitted is
// claimed. After that the run only reads and appends, so processes need no
// further agreement and the size holds at every moment.
//
// The stage neither syncs nor checksums chunks. The caller must verify every
// chunk that it reads, and drop those that fail. docs/formats.md gives the format.
package ssd

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"
)

// ID names a chunk or a repository. It is stored as given.
type ID = [32]byte

// MinSize is the least size of a stage.
const MinSize = 64 << 10

var (
	// ErrForeign marks the refusal of a directory that holds something else, or a stage in a newer format.
	ErrForeign = errors.New("cannot be used as a stage")
	// ErrSize marks a size that is missing or under MinSize.
	ErrSize = errors.New("needs a size of at least 64 KiB")
)

// Options say where a stage is and how it behaves.
type Options struct {
	Dir string
	// Size bounds everything under Dir, all repositories together. Zero means
	// the size that the stage was last given.
	Size       int64
	Repository ID
	Rule       Rule
	// Warn, if set, is told of each kind of trouble once, from any goroutine.
	// It must not call the stage.
	Warn func(string)
}

// Stage is one repository's view of a stage directory. It is safe for concurrent use.
type Stage struct {
	root     string
	home     string // this repository's directory under root
	space    space
	rule     Rule
	patience time.Duration // how long to wait for another process to release the lock
	files    openFiles
	// beforeRemoval lets tests measure the stage when it is largest.
	beforeRemoval func()

	warn   func(string)
	warned [troubles]sync.Once

	mu       sync.Mutex // held with the directory's lock
	now      uint32     // the number of this run, zero until the first Expect
	batches  []*Batch
	foreseen func(*ID) bool
}

// Open opens the stage in o.Dir, and creates it if the directory is missing or
// empty. Errors other than ErrForeign and ErrSize come from the file system.
func Open(o Options) (*Stage, error) {
	if o.Size != 0 && o.Size < MinSize {
		return nil, fmt.Errorf("the stage %q %w", o.Dir, ErrSize)
	}
	root, err := filepath.Abs(o.Dir)
	if err != nil {
		return nil, err
	}
	size, err := adopt(root, o.Size)
	if err != nil {
		return nil, err
	}
	return &Stage{
		root:     root,
		home:     filepath.Join(root, fmt.Sprintf("%x", o.Repository)),
		space:    newSpace(size),
		rule:     o.Rule,
		patience: lockPatience,
		warn:     o.Warn,
	}, nil
}

// Foresee is for a run that announces its chunks in several batches. It tells which chunks any of
// them wants, so that one batch does not evict the hits of another as unused. It may err towards yes.
func (s *Stage) Foresee(wanted func(*ID) bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.foreseen = wanted
}

// Empty reports whether the stage has no segment of this repository. It reads no map.
func (s *Stage) Empty() bool {
	names, _ := os.ReadDir(s.home) // what cannot be listed gives no hits
	return !slices.ContainsFunc(names, func(e os.DirEntry) bool { return segmentName.MatchString(e.Name()) })
}

// Close writes what is still buffered and gives up the room that was claimed.
// No batch may be used afterwards. A failed write is a warning, not an error.
func (s *Stage) Close() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := s.files.close()
	for _, b := range s.batches {
		s.report(cannotWrite, b.writer.close())
		b.claim.release()
	}
	s.batches = nil
	return err
}

type trouble int

const (
	cannotWrite trouble = iota
	cannotRead
	damaged
	full
	oversize
	troubles
)

var consequences = [troubles]string{
	cannotWrite: "cannot be written, so it keeps nothing more in this run",
	cannotRead:  "cannot be read in full, so some chunks come from the repository",
	damaged:     "is damaged, so some chunks come from the repository",
	full:        "is too full to keep all that this run needs",
	oversize:    "cannot shrink to its size yet",
}

// report warns of err, unless it is nil or of a kind that was reported before.
func (s *Stage) report(kind trouble, err error) {
	if err == nil || s.warn == nil {
		return
	}
	s.warned[kind].Do(func() {
		s.warn(fmt.Sprintf("the stage %q %s: %v", s.root, consequences[kind], err))
	})
}
