package repoadapter

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const (
	// heldTreeBytes bounds the tree packs in memory. Those that fall out are read from the cache, a shelf, or by range.
	heldTreeBytes = 48 << 20
	// thriftyBytesWeigh is how much more a byte counts under TreeOptions.Thrifty.
	thriftyBytesWeigh = 8
	// A pack is fetched whole once this many of its trees were asked for,
	requestsWorthAPack = 64
	// or in a sweep, once there was a request for each of these many bytes in it.
	bytesWorthARequest = 2 << 20
	// No pack is fetched on a guess where a request costs more bytes than this.
	dearRequest = 1 << 20
	// shelfBlock is the unit in which packs are shelved.
	shelfBlock = 16 << 10
)

// treePacks decides, pack by pack, between reading single trees and fetching them all.
type treePacks struct {
	ctx     context.Context
	repo    *Repository
	index   *Index
	sweep   bool
	thrifty bool
	memory  int64
	evicted Shelf[uint32]
	fetches sync.WaitGroup

	thawing sync.Mutex
	thawed  map[ID]error

	mu     sync.Mutex
	packs  map[uint32]*treePack
	held   []*treePack // oldest first
	bytes  int64       // held or being fetched
	landed *sync.Cond  // a fetch has ended
	blocks uint32      // shelved so far
}

type treePack struct {
	Pack
	requests, requested int64
	fetched             chan struct{} // nil until the pack is fetched whole
	data                []byte
	shelved             bool
	firstBlock          uint32
}

func newTreePacks(ctx context.Context, r *Repository, ix *Index, o TreeOptions) *treePacks {
	t := &treePacks{ctx: ctx, repo: r, index: ix, sweep: o.Sweep, thrifty: o.Thrifty, memory: cmp.Or(o.Memory, heldTreeBytes), packs: map[uint32]*treePack{}}
	t.thawed, t.evicted, t.landed = map[ID]error{}, o.Evicted, sync.NewCond(&t.mu)
	if !t.canPrefetch(o.Prefetch) {
		return t
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for number, pack := range ix.allPacks {
		if pack.mostlyTrees() {
			t.fetchWhole(t.pack(number))
		}
	}
	return t
}

// canPrefetch tells whether all tree packs fit in memory, and those not cached in the allowance.
func (t *treePacks) canPrefetch(allowance int64) bool {
	if r := t.index.mirrored(); allowance == 0 || r != nil && len(r.Cheaper) > 0 || backend.RequestCost(t.repo.be) > dearRequest {
		return false
	}
	var total int64
	for _, pack := range t.index.allPacks {
		if total += int64(pack.treeEnd); total > t.memory {
			return false
		}
	}
	for _, pack := range t.index.allPacks {
		if total > allowance && pack.treeEnd > 0 && t.readCached(pack, 0, nil) {
			total -= int64(pack.treeEnd)
		}
	}
	return total <= allowance
}

// mostlyTrees is false for the packs of old repositories that mix trees with data.
func (p Pack) mostlyTrees() bool { return p.treeBytes > p.treeEnd/4 }

func (t *treePacks) pack(number uint32) *treePack {
	if t.packs[number] == nil {
		t.packs[number] = &treePack{Pack: t.index.Pack(number)}
	}
	return t.packs[number]
}

func (t *treePacks) worthFetching(p *treePack) bool {
	size := int64(p.treeEnd)
	// Once single trees have cost as much as the pack would, fetching it at most doubles the least possible cost.
	spent := p.requests * backend.RequestCost(p.from.be)
	if t.thrifty {
		spent /= thriftyBytesWeigh
	}
	return p.mostlyTrees() && (p.requests >= requestsWorthAPack || spent > size || p.requested > size/4 || t.sweep && p.requests > size/bytesWorthARequest)
}

// makeRoom drops the oldest packs. A pack larger than the bound may be held alone.
func (t *treePacks) makeRoom(size int64) bool {
	for t.bytes+size > t.memory && len(t.held) > 0 {
		t.bytes -= int64(t.held[0].treeEnd)
		t.shelve(t.held[0])
		t.held[0].data, t.held = nil, t.held[1:]
	}
	return t.bytes+size <= t.memory || t.bytes == 0 && size <= 4*heldTreeBytes
}

func (t *treePacks) shelve(p *treePack) {
	if t.evicted == nil || p.data == nil || t.readCached(p.Pack, 0, nil) {
		return
	}
	p.shelved, p.firstBlock = true, t.blocks
	for block := range slices.Chunk(p.data, shelfBlock) {
		t.evicted.Put(t.blocks, block)
		t.blocks++
	}
}

func (t *treePacks) readShelved(firstBlock, offset uint32, buf []byte) bool {
	for len(buf) > 0 {
		block := t.evicted.Get(firstBlock + offset/shelfBlock)
		if len(block) <= int(offset%shelfBlock) {
			return false
		}
		n := copy(buf, block[offset%shelfBlock:])
		buf, offset = buf[n:], offset+uint32(n)
	}
	return true
}

func (t *treePacks) fetchWhole(p *treePack) {
	if !t.makeRoom(int64(p.treeEnd)) {
		return
	}
	t.bytes += int64(p.treeEnd)
	p.fetched = make(chan struct{})
	t.fetches.Go(func() {
		defer close(p.fetched)
		data := make([]byte, p.treeEnd)
		if !t.readCached(p.Pack, 0, data) {
			// On an error the trees are read one by one, and each reports its own.
			if p.read(t.ctx, 0, data) == nil {
				p.from.cache.Put(p.file(), data)
			} else {
				data = nil
			}
		}
		t.mu.Lock()
		defer t.mu.Unlock()
		p.data, t.held = data, append(t.held, p)
		t.landed.Broadcast()
	})
}

func (t *treePacks) readCached(p Pack, offset uint32, buf []byte) bool {
	f := p.from.cache.Get(p.file())
	if f == nil {
		return false
	}
	defer func() { _ = f.Close() }()
	n, _ := f.ReadAt(buf, int64(offset))
	return n == len(buf)
}

// read returns a stored tree, unverified, in a buffer of the caller's own, and tells whether the cache keeps it.
func (t *treePacks) read(ctx context.Context, l Location) (stored []byte, cached bool, err error) {
	t.mu.Lock()
	p := t.pack(l.Pack)
	p.requests, p.requested = p.requests+1, p.requested+int64(l.Stored)
	for p.fetched == nil && t.worthFetching(p) {
		// Trees that were read singly while there is no room would come again with their pack.
		if t.fetchWhole(p); p.fetched != nil || t.evicted == nil || t.bytes == 0 {
			break
		}
		t.landed.Wait()
	}
	fetched := p.fetched
	t.mu.Unlock()

	stored = make([]byte, l.Stored)
	if fetched != nil {
		<-fetched
		t.mu.Lock()
		data, shelved, firstBlock := p.data, p.shelved, p.firstBlock
		t.mu.Unlock()
		if data != nil {
			copy(stored, data[l.Offset:])
			return stored, p.from.cache.Works(), nil
		} else if shelved && t.readShelved(firstBlock, l.Offset, stored) {
			return stored, p.from.cache.Works(), nil
		}
	}
	if t.readCached(p.Pack, l.Offset, stored) {
		return stored, true, nil
	}
	err = p.read(ctx, l.Offset, stored)
	if cold, ok := p.from.be.(backend.Cold); ok && errors.Is(err, backend.ErrArchived) && cold.Thaws() {
		if err = t.thaw(ctx, cold, p); err == nil {
			err = p.read(ctx, l.Offset, stored)
		}
	}
	return stored, false, err
}

// thaw brings back all packs of trees together: level by level, each would take hours.
func (t *treePacks) thaw(ctx context.Context, cold backend.Cold, wanted *treePack) error {
	t.thawing.Lock()
	defer t.thawing.Unlock()
	if err, tried := t.thawed[wanted.ID]; tried {
		return err
	}
	ids, names := []ID{wanted.ID}, []string{wanted.ID.String()}
	for _, p := range t.index.allPacks {
		if _, tried := t.thawed[p.ID]; !tried && p.from == wanted.from && p.mostlyTrees() && p.ID != wanted.ID {
			ids, names = append(ids, p.ID), append(names, p.ID.String())
		}
	}
	err := cold.Thaw(ctx, names)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	for _, id := range ids {
		t.thawed[id] = err
	}
	return err
}
