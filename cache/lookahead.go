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
func lookahead(r *recipe.Recipe, memory int64) Loads {
	l := newReadCache(r, memory)
	loads := make(Loads, len(r.Refs))
	var through struct {
		load uint32
		end  int
	}
	for p, ref := range r.Refs {
		l.extendWindow(p)
		container := r.Chunks[ref].Container
		switch {
		case p < through.end:
			l.chunkLoads[ref] = through.load
		case l.cached.has(container):
			l.chunkLoads[ref] = l.loads[container]
		case l.log.has(ref):
		default:
			if l.chunkLoads[ref] = uint32(p); !l.admit(container, uint32(p)) {
				through.load, through.end = uint32(p), readThrough(r, p, l.capacity)
			}
		}
		loads[p] = l.chunkLoads[ref]
		l.leaveWindow(p)
	}
	return loads
}

type readCache struct {
	*recipe.Recipe
	members members
	sizes   []int64 // by container
	hotOver []int64 // by container: the count above which it is hot

	filter      countingFilter
	windowEnd   int
	windowRoom  int64
	upcoming    []uint32 // by chunk: its next position
	next        []uint32
	cached      *ranking // containers, the next victim on top
	counts      []int64  // by cached container: its references in the window
	loads       []uint32 // by cached container
	used        int64
	capacity    int64
	log         *queue
	logCapacity int64
	chunkLoads  []uint32 // by chunk: the latest load that served or logged it
}

func newReadCache(r *recipe.Recipe, memory int64) *readCache {
	l := &readCache{
		Recipe:     r,
		members:    membersOf(r),
		hotOver:    make([]int64, len(r.Containers)),
		windowRoom: memory / windowShare,
		cached:     newRanking(len(r.Containers)),
		counts:     make([]int64, len(r.Containers)),
		loads:      make([]uint32, len(r.Containers)),
		log:        newQueue(len(r.Chunks)),
		chunkLoads: make([]uint32, len(r.Chunks)),
	}
	if u := unitsOf(r, memory); u.count > 2 {
		l.logCapacity = u.bytes((u.count + logShare - 1) / logShare)
	}
	l.capacity = memory - l.logCapacity
	l.upcoming, l.next = futureUses(r)
	l.sizes = footprints(r, l.members)
	for container, needed := range neededBytes(r, l.members) {
		// The recipe lists only the needed chunks. The others are taken to be of the same mean size.
		chunks := int64(len(l.members.of(uint32(container)))) * l.sizes[container] / max(needed, 1)
		l.hotOver[container] = chunks * hotPercent / 100
	}
	return l
}

// extendWindow fills the window, which always has position p in it.
func (l *readCache) extendWindow(p int) {
	for ; l.windowEnd < len(l.Refs); l.windowEnd++ {
		c := l.Chunks[l.Refs[l.windowEnd]]
		if int64(c.Size) > l.windowRoom && l.windowEnd > p {
			return
		}
		l.windowRoom -= int64(c.Size)
		l.count(c.Container, 1)
	}
}

func (l *readCache) leaveWindow(p int) {
	c := l.Chunks[l.Refs[p]]
	l.windowRoom += int64(c.Size)
	l.upcoming[l.Refs[p]] = l.next[p]
	l.count(c.Container, -1)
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

// admit makes room for a container and caches it. One that is too large empties
// the cache and is refused.
func (l *readCache) admit(container, load uint32) bool {
	for l.sizes[container] > l.capacity-l.used && !l.cached.empty() {
		l.evict(l.cached.top().id)
	}
	if l.sizes[container] > l.capacity {
		return false
	}
	l.used += l.sizes[container]
	l.loads[container], l.counts[container] = load, l.filter.estimate(container)
	l.rank(container)
	return true
}

func (l *readCache) evict(container uint32) {
	l.cached.remove(container)
	l.used -= l.sizes[container]
	if count := l.filter.estimate(container); count == 0 || count > l.hotOver[container] {
		return
	}
	for _, chunk := range l.members.of(container) {
		if stored := int64(l.Chunks[chunk].Stored); int64(l.upcoming[chunk]) < int64(l.windowEnd) && stored <= l.logCapacity {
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
