// Package chunks keeps each decoded chunk once, whichever file, offset or snapshot asks for it.
//
// A chunk with a known future is held, by a read or by a look-ahead window, and cannot be evicted.
// When its last holder lets go, ristretto decides whether it is worth the memory that the held ones
// leave. A fetch that has lost all its holders is cancelled.
package chunks

import (
	"bytes"
	"context"
	"encoding/binary"
	"sync"
	"time"

	"github.com/dgraph-io/ristretto/v2"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/origin"
	"github.com/restic-rush/restic-rush/internal/pipeline/buffers"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// Overhead is about what the bookkeeping of one chunk takes.
	Overhead = 512
	// LossMemory is how long a loss is believed, since the kernel asks again page by page.
	LossMemory = 5 * time.Second
	// bytesForACounter gives ristretto several counters for each chunk of a small file.
	bytesForACounter = 1 << 10
)

// Fetcher is what origin.Origin does.
type Fetcher interface {
	Fetch(ctx context.Context, ids []repoadapter.ID, means origin.Means, to origin.Receiver)
}

// Ref names a chunk.
type Ref struct {
	ID   repoadapter.ID
	Size uint32
	// Fleeting says that it is cheap to fetch again, and not known to recur. It is cached only if it then does.
	Fleeting bool
}

func (r *Ref) cost() int64 { return int64(r.Size) + Overhead }
func (r *Ref) key() uint64 { return binary.LittleEndian.Uint64(r.ID[:]) }

// Chunk is a chunk that is there or on its way.
type Chunk struct {
	Ref
	ready chan struct{} // closed once the next three are set
	data  []byte
	err   error
	lost  time.Time

	// Guarded by the store's mutex.
	holders int
	cached  bool
	lent    bool   // data is the arena's
	valued  bool   // worth caching
	fetch   *fetch // nil once it is ready
}

// Ready is closed when Data may be called.
func (c *Chunk) Ready() <-chan struct{} { return c.ready }

// Data returns verified bytes, which are valid while the chunk is held.
func (c *Chunk) Data() ([]byte, error) { return c.data, c.err }

// Memory is a store's budget.
type Memory struct {
	Chunks int64
	// Waited and Ahead are the engine's buffers for the two kinds of fetch.
	Waited, Ahead int64
	// Fetches is how many of the largest fetches may run ahead at once.
	Fetches int64
	// Cores is how many each of those may use, or 0 for all.
	Cores int
}

// Store is safe for concurrent use.
type Store struct {
	ctx           context.Context
	from          Fetcher
	arena         *buffers.Arena
	memory        Memory
	waited, ahead buffers.Budget
	cache         *ristretto.Cache[uint64, *Chunk]
	fetches       sync.WaitGroup

	mu     sync.Mutex
	chunks map[repoadapter.ID]*Chunk // the held and the cached
	// passed has the keys of some fleeting chunks that were not cached.
	passed   [1 << 14]uint64
	uncached int64 // the cost of those that are only held
}

// New returns a store whose fetches end with ctx. Fleeting chunks lie in the arena, which reuses their memory at once.
func New(ctx context.Context, from Fetcher, arena *buffers.Arena, m Memory) (s *Store, err error) {
	s = &Store{
		ctx: ctx, from: from, arena: arena, memory: m, chunks: map[repoadapter.ID]*Chunk{},
		waited: buffers.NewBudget(m.Waited), ahead: buffers.NewBudget(m.Ahead),
	}
	s.cache, err = ristretto.NewCache(&ristretto.Config[uint64, *Chunk]{
		MaxCost: max(m.Chunks, 1), NumCounters: min(m.Chunks/bytesForACounter+1, 1<<24), BufferItems: 8,
		IgnoreInternalCost: true, OnExit: s.evicted,
	})
	return s, err
}

// Close must follow the end of the context, and of all other calls.
func (s *Store) Close() {
	s.fetches.Wait()
	s.cache.Close()
}

// Hold keeps chunks for a reader that waits, and fetches the absent ones at once.
func (s *Store) Hold(refs []Ref) []*Chunk { return s.hold(refs, false) }

// HoldAhead is Hold on a guess. Its fetch yields to those of Hold.
func (s *Store) HoldAhead(refs []Ref) []*Chunk { return s.hold(refs, true) }

func (s *Store) hold(refs []Ref, ahead bool) []*Chunk {
	held := make([]*Chunk, len(refs))
	var absent []*Chunk
	s.mu.Lock()
	defer s.mu.Unlock()
	var f *fetch
	for i, ref := range refs {
		c := s.chunks[ref.ID]
		if c == nil || c.fetch == nil && c.err != nil && time.Since(c.lost) > LossMemory {
			c = &Chunk{Ref: ref, ready: make(chan struct{})}
			s.chunks[ref.ID] = c
		}
		c.valued = c.valued || !ref.Fleeting || *s.trace(c) == c.key()
		if c.holders++; c.holders == 1 {
			s.cache.Get(ref.key()) // It counts the use.
			if !c.cached {
				s.uncached += c.cost()
			}
		}
		// A reader takes its chunk out of a guess that still waits for memory.
		overtakes := !ahead && c.fetch != nil && c.fetch.ahead && !c.fetch.started
		if overtakes {
			c.fetch.abandon()
		}
		if overtakes || c.fetch == nil && c.data == nil && c.err == nil {
			if f == nil {
				f = &fetch{store: s, ahead: ahead}
			}
			c.fetch, absent = f, append(absent, c)
		}
		held[i] = c
	}
	if f != nil {
		f.start(absent)
	}
	return held
}

// Release gives up one hold on each chunk.
func (s *Store) Release(held ...*Chunk) {
	for _, c := range held {
		// Outside the mutex, since ristretto may call back.
		if s.release(c) && !s.cache.Set(c.key(), c, c.cost()) {
			s.evicted(c)
		}
	}
}

func (s *Store) release(c *Chunk) (toCache bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.holders--; c.holders > 0 || c.cached {
		return false
	}
	s.uncached -= c.cost()
	s.cache.UpdateMaxCost(max(s.memory.Chunks-s.uncached, 1))
	if c.fetch != nil {
		c.fetch.abandon()
		c.fetch = nil
	}
	if lent := c.data; c.lent {
		if c.data, c.lent = nil, false; c.valued {
			c.data = bytes.Clone(lent)
		}
		s.arena.Put(lent)
	}
	if c.cached = c.data != nil && c.valued; !c.cached {
		*s.trace(c) = c.key()
		s.forget(c)
	}
	return c.cached
}

func (s *Store) trace(c *Chunk) *uint64 { return &s.passed[c.key()%uint64(len(s.passed))] }

func (s *Store) evicted(c *Chunk) {
	if c == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !c.cached {
		return
	} else if c.cached = false; c.holders > 0 {
		s.uncached += c.cost()
	} else {
		s.forget(c)
	}
}

func (s *Store) forget(c *Chunk) {
	if s.chunks[c.ID] == c {
		delete(s.chunks, c.ID)
	}
}
