// Package dirs gives the directories of snapshots. Their listings are cached by tree, once for all
// paths and snapshots, and are loaded again when they are needed after an eviction.
package dirs

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/chunks"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/lru"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/origin"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// guesses bounds the trees that are loaded ahead at once, and span the entries that are searched for them.
	guesses = 64
	span    = 4096
	// mostInlined bounds what a forged tree can make one listing load.
	mostInlined = 64
)

// Source is what origin.Origin does.
type Source interface {
	Tree(ctx context.Context, id repoadapter.ID) (origin.Tree, error)
}

// Cache is safe for concurrent use.
type Cache struct {
	ctx    context.Context
	from   Source
	memory int64
	work   sync.WaitGroup

	mu       sync.Mutex
	listings lru.List[repoadapter.ID, *Listing]
	loads    map[repoadapter.ID]*load
}

type load struct {
	done    chan struct{}
	listing *Listing
	err     error
}

// NewCache returns a cache whose loads end with ctx.
func NewCache(ctx context.Context, from Source, memory int64) *Cache {
	return &Cache{ctx: ctx, from: from, memory: memory, loads: map[repoadapter.ID]*load{}}
}

// Close must follow the end of the context, and of all other calls.
func (c *Cache) Close() { c.work.Wait() }

// Peek returns the listing if it is there, and nil if not.
func (c *Cache) Peek(d *Dir) *Listing {
	c.mu.Lock()
	defer c.mu.Unlock()
	listing, _ := c.listings.Get(d.Tree)
	return listing
}

// List returns a listing. If it is not there, it calls wait with a channel that is closed when it is.
func (c *Cache) List(d *Dir, wait func(done <-chan struct{}) error) (*Listing, error) {
	return c.list(d, wait, false)
}

// ListAgain is List for a listing that lacks content. Unless it is recent, it is made anew from the latest index.
func (c *Cache) ListAgain(d *Dir, wait func(done <-chan struct{}) error) (*Listing, error) {
	return c.list(d, wait, true)
}

func (c *Cache) list(d *Dir, wait func(done <-chan struct{}) error, recent bool) (*Listing, error) {
	c.mu.Lock()
	if listing, ok := c.listings.Get(d.Tree); ok && (!recent || time.Since(listing.made) < chunks.LossMemory) {
		c.mu.Unlock()
		return listing, nil
	}
	l := c.start(d.Tree)
	c.mu.Unlock()
	if err := wait(l.done); err != nil {
		return nil, err
	}
	return l.listing, l.err
}

// Expect loads, in the background, the first subdirectories among some entries.
func (c *Cache) Expect(entries []Entry, count int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	room := c.memory / 8
	for i := range entries[:min(len(entries), span)] {
		if entries[i].Type != repoadapter.Dir {
			continue
		} else if count--; count < 0 || len(c.loads) >= guesses {
			return
		}
		id, size := entries[i].Parts[0].ID, int64(entries[i].Parts[0].Size)
		if _, ok := c.listings.Get(id); ok {
			continue
		} else if size > 0 && size <= room {
			room -= size
			c.start(id)
		}
	}
}

// start needs the mutex.
func (c *Cache) start(id repoadapter.ID) *load {
	if l := c.loads[id]; l != nil {
		return l
	}
	l := &load{done: make(chan struct{})}
	c.loads[id] = l
	c.work.Go(func() {
		defer close(l.done)
		l.listing, l.err = c.read(id)
		c.mu.Lock()
		defer c.mu.Unlock()
		if delete(c.loads, id); l.err != nil {
			return
		}
		// A directory larger than the cache must stay too, or each request would parse it again.
		c.listings.Put(id, l.listing, min(l.listing.cost, c.memory/2))
		for c.listings.Cost() > c.memory {
			c.listings.Pop()
		}
	})
	return l
}

func (c *Cache) read(id repoadapter.ID) (*Listing, error) {
	l := &Listing{}
	for ids, i := []repoadapter.ID{id}, 0; i < len(ids); i++ {
		if i > mostInlined {
			return nil, fmt.Errorf("%w: it holds more than %d directories without a name", repoadapter.ErrDamaged, mostInlined)
		}
		tree, err := c.from.Tree(c.ctx, ids[i])
		if err != nil {
			return nil, err
		}
		ids = append(ids, l.add(tree)...)
	}
	l.sort()
	l.markFleeting()
	l.made = time.Now()
	return l, nil
}
