package cache

import "github.com/restic-rush/restic-rush/planner/recipe"

const (
	hotPercent  = 5 // of a container's chunks
	logShare    = 8 // the log buffer gets one unit of memory in this many, rounded up
	windowShare = 2 // the window covers this many times less output than memory would hold
)

// lookahead is the extended lookahead read cache of Park, Fan, Nam and Du. It
// caches containers, and evicts the one with the fewest references in a window
// that slides ahead of the output. If that one is cold, the few chunks that the
// window still needs from it move to a log buffer.
// Like containerLRU, it has one assembly buffer.
func lookahead(r *recipe.Recipe, memory int64) Loads {
	u := unitsOf(r, memory)
	a := newAssembly(r, u.size)
	return a.run(1, newReadCache(a, u))
}

type readCache struct {
	*assembly
	members members
	sizes   []int64 // by container
	hotOver []int64 // by container: the count above which it is hot

	filter      countingFilter
	windowStart uint32
	windowEnd   uint32
	windowRoom  int64
	cached      *ranking // containers, the next victim on top
	counts      []int64  // by cached container: its references in the window
	loads       []uint32 // by cached container
	used        int64
	capacity    int64
	log         *queue
	logCapacity int64
	chunkLoads  []uint32 // by logged chunk
}

func newReadCache(a *assembly, u units) *readCache {
	r := a.Recipe
	l := &readCache{
		assembly:   a,
		members:    membersOf(r),
		hotOver:    make([]int64, len(r.Containers)),
		windowRoom: u.bytes(u.count) / windowShare,
		cached:     newRanking(len(r.Containers)),
		counts:     make([]int64, len(r.Containers)),
		loads:      make([]uint32, len(r.Containers)),
		log:        newQueue(len(r.Chunks)),
		chunkLoads: make([]uint32, len(r.Chunks)),
	}
	if u.count > 3 {
		l.logCapacity = u.bytes((u.count + logShare - 1) / logShare)
	}
	l.capacity = u.bytes(u.count-1) - l.logCapacity
	l.sizes = footprints(r, l.members)
	for container, needed := range neededBytes(r, l.members) {
		// The recipe lists only the needed chunks. The others are taken to be of the same mean size.
		chunks := int64(len(l.members.of(uint32(container)))) * l.sizes[container] / max(needed, 1)
		l.hotOver[container] = chunks * hotPercent / 100
	}
	return l
}

func (l *readCache) find(chunk uint32) (uint32, bool) {
	l.slideWindow(l.unfilled[chunk])
	if container := l.Chunks[chunk].Container; l.cached.has(container) {
		return l.loads[container], true
	}
	return l.chunkLoads[chunk], l.log.has(chunk)
}

// slideWindow makes the window start at position p, which is always in it.
func (l *readCache) slideWindow(p uint32) {
	for {
		if l.windowStart < min(p, l.windowEnd) {
			c := l.Chunks[l.Refs[l.windowStart]]
			l.windowStart++
			l.windowRoom += int64(c.Stored)
			l.count(c.Container, -1)
			continue
		}
		if int(l.windowEnd) == len(l.Refs) {
			return
		}
		c := l.Chunks[l.Refs[l.windowEnd]]
		if int64(c.Stored) > l.windowRoom && l.windowEnd > p {
			return
		}
		l.windowEnd++
		l.windowRoom -= int64(c.Stored)
		l.count(c.Container, 1)
	}
}

func (l *readCache) count(container uint32, delta int32) {
	l.filter.add(container, delta)
	if l.cached.has(container) {
		l.counts[container] += int64(delta)
		l.rank(container)
	}
}

// rank puts the fewest references on top, and among equals the oldest load.
func (l *readCache) rank(container uint32) {
	l.cached.set(container, -float64(l.counts[container])-float64(l.loads[container])/never)
}

func (l *readCache) offer(missed, load uint32) {
	container := l.Chunks[missed].Container
	if l.sizes[container] > l.capacity {
		return
	}
	for l.sizes[container] > l.capacity-l.used {
		l.evict(l.cached.top().id)
	}
	l.used += l.sizes[container]
	l.loads[container], l.counts[container] = load, l.filter.estimate(container)
	l.rank(container)
}

func (l *readCache) evict(container uint32) {
	l.cached.remove(container)
	l.used -= l.sizes[container]
	if count := l.filter.estimate(container); count == 0 || count > l.hotOver[container] {
		return
	}
	for _, chunk := range l.members.of(container) {
		if stored := int64(l.Chunks[chunk].Stored); l.unfilled[chunk] < l.windowEnd && stored <= l.logCapacity {
			l.chunkLoads[chunk] = l.loads[container]
			l.log.admit(chunk, stored, l.logCapacity)
		}
	}
}

const filterBits = 12

// countingFilter is a counting Bloom filter of containers, with two hash functions.
type countingFilter [1 << filterBits]int32

func filterCells(container uint32) (a, b uint64) {
	key := uint64(container) + 1
	return key * 0x9e3779b97f4a7c15 >> (64 - filterBits), key * 0xc2b2ae3d27d4eb4f >> (64 - filterBits)
}

func (f *countingFilter) add(container uint32, delta int32) {
	a, b := filterCells(container)
	if f[a] += delta; b != a {
		f[b] += delta
	}
}

func (f *countingFilter) estimate(container uint32) int64 {
	a, b := filterCells(container)
	return int64(min(f[a], f[b]))
}
