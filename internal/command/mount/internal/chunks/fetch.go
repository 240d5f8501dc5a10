package chunks

import (
	"context"
	"time"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/origin"
	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/repoadapter"
)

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
		memory += 2 * c.cost() // as it arrives, and decoded
	}
	budget, means := s.waited, origin.Means{Memory: memory}
	if f.ahead {
		ctx, budget, means = link.Ahead(ctx), s.ahead, origin.Means{Memory: min(memory, s.memory.Ahead/s.memory.Fetches), Cores: s.memory.Cores}
	}
	s.fetches.Go(func() {
		defer cancel()
		if budget.Claim(ctx, means.Memory) == nil {
			defer budget.Return(means.Memory)
			s.from.Fetch(ctx, f.begin(), means, f)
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

func (f *fetch) Put(i int, data []byte) {
	if !f.chunks[i].Fleeting {
		f.settle(i, append([]byte{}, data...), false, nil)
		return
	}
	lent := f.store.arena.Get(len(data))
	if copy(lent, data); !f.settle(i, lent, true, nil) {
		f.store.arena.Put(lent)
	}
}

func (f *fetch) Lose(i int, cause error) { f.settle(i, nil, false, cause) }

func (f *fetch) settle(i int, data []byte, lent bool, err error) (wanted bool) {
	f.store.mu.Lock()
	defer f.store.mu.Unlock()
	c := f.chunks[i]
	if f.chunks[i] = nil; c.fetch != f {
		return false
	}
	if err != nil {
		c.lost = time.Now()
	}
	c.data, c.lent, c.err, c.fetch = data, lent, err, nil
	f.wanted--
	close(c.ready)
	return true
}
