// Package chunks keeps each decoded chunk once, whichever file, offset or snapshot asks for it.
//
// A chunk with a known future is held, by a read or by a look-ahead window, and cannot be evicted.
// When its last holder lets go, ristretto decides whether it is worth the memory that the held ones
// leave. A fetch that has lost all its holders is cancelled.
package chunks

import (
	"context"
	"encoding/binary"
	"sync"
	"time"

	"github.com/dgraph-io/ristretto/v2"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/origin"
	"github.com/restic-rush/restic-rush/internal/pipeline/buffers"
	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// Overhead is about what the bookkeeping of one chunk takes.
	Overhead = 512
	// A loss is believed this long, since the kernel asks again page by page.
	lossMemory = 5 * time.Second
	// fetchesAhead is how many of the largest fetches may run ahead at once.
	fetchesAhead = 3
	// bytesForACounter gives ristretto several counters for each chunk of a small file.
	bytesForACounter = 1 << 10
)

// Fetcher is what origin.Origin does.
type Fetcher interface {
	Fetch(ctx context.Context, ids []repoadapter.ID, memory int64, to origin.Receiver)
}

// Ref names a chunk.
type Ref struct {
	ID   repoadapter.ID
	Size uint32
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
	fetch   *fetch // nil once it is ready
}

// Ready is closed when Data may be called.
func (c *Chunk) Ready() <-chan struct{} { return c.ready }

// Data returns verified bytes, which never change.
func (c *Chunk) Data() ([]byte, error) { return c.data, c.err }

// Memory is a store's budget.
type Memory struct {
	Chunks int64
	// Waited and Ahead are the engine's buffers for the two kinds of fetch.
	Waited, Ahead int64
}

// Store is safe for concurrent use.
type Store struct {
	ctx           context.Context
	from          Fetcher
	memory        Memory
	waited, ahead buffers.Budget
	cache         *ristretto.Cache[uint64, *Chunk]
	fetches       sync.WaitGroup

	mu       sync.Mutex
	chunks   map[repoadapter.ID]*Chunk // the held and the cached
	uncached int64                     // the cost of those that are only held
}

// New returns a store whose fetches end with ctx.
func New(ctx context.Context, from Fetcher, m Memory) (s *Store, err error) {
	s = &Store{
		ctx: ctx, from: from, memory: m, chunks: map[repoadapter.ID]*Chunk{},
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
		if c == nil || c.fetch == nil && c.err != nil && time.Since(c.lost) > lossMemory {
			c = &Chunk{Ref: ref, ready: make(chan struct{})}
			s.chunks[ref.ID] = c
		}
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
	if c.cached = c.data != nil; !c.cached {
		s.forget(c)
	}
	return c.cached
}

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

// fetch is one transfer. Its fields are guarded by the store's mutex.
type fetch struct {
	store          *Store
	chunks         []*Chunk // nil where delivered, so that a long fetch keeps no data alive
	ahead, started bool
	wanted         int
	cancel         context.CancelFunc
}

func (f *fetch) start(chunks []*Chunk) {
	s := f.store
	ctx, cancel := context.WithCancel(s.ctx)
	f.chunks, f.wanted, f.cancel = chunks, len(chunks), cancel
	var memory int64
	for _, c := range chunks {
		memory += 3 * c.cost() // as it arrives and decoded, in the engine's proportions
	}
	budget := s.waited
	if f.ahead {
		ctx, budget, memory = link.Ahead(ctx), s.ahead, min(memory, s.memory.Ahead/fetchesAhead)
	}
	s.fetches.Go(func() {
		defer cancel()
		if budget.Claim(ctx, memory) == nil {
			defer budget.Return(memory)
			s.from.Fetch(ctx, f.begin(), memory, f)
		}
	})
}

// begin leaves out the chunks that were given up or taken over meanwhile.
func (f *fetch) begin() (ids []repoadapter.ID) {
	f.store.mu.Lock()
	defer f.store.mu.Unlock()
	all := f.chunks
	f.chunks, f.started = nil, true
	for _, c := range all {
		if c.fetch == f {
			f.chunks, ids = append(f.chunks, c), append(ids, c.ID)
		}
	}
	return ids
}

func (f *fetch) abandon() {
	if f.wanted--; f.wanted == 0 {
		f.cancel()
	}
}

func (f *fetch) Put(i int, data []byte) { f.settle(i, append([]byte{}, data...), nil) }

func (f *fetch) Lose(i int, cause error) { f.settle(i, nil, cause) }

func (f *fetch) settle(i int, data []byte, err error) {
	f.store.mu.Lock()
	defer f.store.mu.Unlock()
	c := f.chunks[i]
	if f.chunks[i] = nil; c.fetch != f {
		return
	}
	if err != nil {
		c.lost = time.Now()
	}
	c.data, c.err, c.fetch = data, err, nil
	f.wanted--
	close(c.ready)
}
