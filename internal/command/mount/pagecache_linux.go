//go:build !386 && !arm

package mount

import (
	"context"
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/lru"
)

const (
	stretchSize = 1 << 20
	pageSize    = 4 << 10
	// leastPageCache keeps a page until the program that asked for it has had it.
	leastPageCache = 8 << 20
)

// pageCache bounds the file data that the kernel keeps. The kernel caches by inode, and would hold
// each clone of a chunk again. So it keeps only what was read last, and the store keeps the rest once.
type pageCache struct {
	limit int64
	full  chan struct{}

	mu        sync.Mutex
	stretches lru.List[stretch, int64] // and how many of their bytes were read
	reading   map[stretch]int          // reads under way
}

type stretch struct {
	node   nodeID
	number uint64
}

func newPageCache(limit int64) *pageCache {
	return &pageCache{limit: max(limit, leastPageCache), full: make(chan struct{}, 1), reading: map[stretch]int{}}
}

// begin notes a read that is under way, until end is called with the same range.
func (p *pageCache) begin(node nodeID, from, to uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for number := from / stretchSize; number*stretchSize < to; number++ {
		p.reading[stretch{node, number}]++
	}
}

func (p *pageCache) end(node nodeID, from, to uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for from < to {
		s := stretch{node, from / stretchSize}
		end := min(to, (s.number+1)*stretchSize)
		if p.reading[s]--; p.reading[s] == 0 {
			delete(p.reading, s)
		}
		size, _ := p.stretches.Get(s)
		size = min(size+max(int64(end-from), pageSize), stretchSize)
		p.stretches.Put(s, size, size)
		from = end
	}
	if p.stretches.Cost() > p.limit {
		select {
		case p.full <- struct{}{}:
		default:
		}
	}
}

// trim has the kernel drop the oldest stretches, until ctx ends. It cannot be left to a request:
// the kernel waits for any read of those pages, which may be that very request.
func (p *pageCache) trim(ctx context.Context, server *fuse.Server) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-p.full:
		}
		for s, ok := p.surplus(); ok && ctx.Err() == nil; s, ok = p.surplus() {
			// It fails if the kernel has forgotten the file, and so its pages too.
			_ = server.InodeNotify(uint64(s.node), int64(s.number*stretchSize), stretchSize)
		}
	}
}

// surplus goes on to somewhat below the limit, so that trim is not woken for every read.
func (p *pageCache) surplus() (stretch, bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for p.stretches.Cost() > p.limit-p.limit/8 {
		// Waiting in the kernel for a read of our own would make this process unkillable. That read's end lists the stretch again.
		if s := p.stretches.Pop(); p.reading[s] == 0 {
			return s, true
		}
	}
	return stretch{}, false
}
