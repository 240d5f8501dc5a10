package cache

import "github.com/restic-rush/restic-rush/planner/recipe"

// maxWindow is the longest look-ahead window, in multiples of memory.
const maxWindow = 6

// Shape is one division of memory for ALACC, in container-sized units.
type Shape struct {
	Area   int `json:"area"`   // the forward assembly area
	Cache  int `json:"cache"`  // the chunk cache
	Window int `json:"window"` // the look-ahead window, which includes the area
}

// Shapes lists the fixed shapes among which the paper's Fix_Opt is the best.
// Above 16 units of memory it lists a grid of about as many as there are at 16.
func Shapes(r *recipe.Recipe, memory int64) []Shape {
	units := unitsOf(r, memory).count
	step := (units + 15) / 16
	var shapes []Shape
	for area := 1; area < max(units, 2); area += step {
		for window := maxWindow * units; window >= units; window -= step {
			shapes = append(shapes, Shape{area, units - area, window})
		}
	}
	return shapes
}

// Loads is ALACC without its adjustments, as a Policy. The area is cut to what
// memory allows, and the cache takes the rest.
func (s Shape) Loads(r *recipe.Recipe, memory int64) Loads {
	u := unitsOf(r, memory)
	s.Area = min(max(s.Area, 1), u.count)
	s.Cache, s.Window = u.count-s.Area, max(s.Window, s.Area)
	c := newWindowCache(r, u)
	for buffer := range c.cycles() {
		c.assemble(buffer, s)
	}
	return c.loads
}

// alacc is adaptive look-ahead chunk caching, by Cao, Wen, Wu and Du: an
// assembly area and a chunk cache that share memory, and a look-ahead window.
// All three are resized after each buffer of output.
func alacc(r *recipe.Recipe, memory int64) Loads {
	u := unitsOf(r, memory)
	area := (u.count + 1) / 2
	s := sizer{Shape: Shape{area, u.count - area, 2 * u.count}, unit: u.size}
	c := newWindowCache(r, u)
	for buffer := range c.cycles() {
		s.adjust(c.assemble(buffer, s.Shape))
	}
	return c.loads
}

// windowCache is ALACC's chunk cache. An F-chunk is needed within the window. A
// P-chunk was used but is not needed there. A U-chunk is neither, and never cached.
type windowCache struct {
	*assembly
	units      units
	members    members
	future     *ranking // F-chunks, the farthest on top
	past       *queue   // P-chunks
	chunkLoads []uint32
	windowEnd  uint32
	capacity   int64
	fBytes     int64
	fAdded     int64 // in this cycle
}

func newWindowCache(r *recipe.Recipe, u units) *windowCache {
	return &windowCache{
		assembly:   newAssembly(r, u.size),
		units:      u,
		members:    membersOf(r),
		future:     newRanking(len(r.Chunks)),
		past:       newQueue(len(r.Chunks)),
		chunkLoads: make([]uint32, len(r.Chunks)),
	}
}

// assemble runs one assembling cycle and reports on it.
func (c *windowCache) assemble(buffer int, s Shape) cycleReport {
	c.capacity, c.fAdded = c.units.bytes(s.Cache), 0
	entering := c.windowEnd
	c.windowEnd = c.border(buffer + s.Window)
	for _, chunk := range c.Refs[entering:c.windowEnd] {
		if c.past.has(chunk) {
			c.keep(chunk)
		}
	}
	c.evict()

	var report cycleReport
	report.reads, report.hits = c.cycle(buffer, s.Area, c)
	report.fBytes, report.pBytes, report.fAdded = c.fBytes, c.past.bytes, c.fAdded
	for p := c.start; p < c.border(buffer+1); p++ {
		report.chunks++
		if c.next[p] < c.windowEnd {
			report.reused++
		}
		if c.next[p] < c.border(buffer+s.Area+1) {
			report.reusedSoon++
		}
	}
	return report
}

func (c *windowCache) find(chunk uint32) (uint32, bool) {
	// The window covers the area, so a cached chunk that is wanted now is an F-chunk.
	if !c.future.has(chunk) {
		return 0, false
	}
	c.place(chunk, c.chunkLoads[chunk])
	c.keep(chunk)
	return c.chunkLoads[chunk], true
}

func (c *windowCache) offer(missed, load uint32) {
	if c.capacity == 0 {
		return
	}
	for _, chunk := range c.members.of(c.Chunks[missed].Container) {
		inArea := c.lastFilled[chunk] != never && c.lastFilled[chunk] >= c.start
		if inArea || c.unfilled[chunk] < c.windowEnd {
			c.chunkLoads[chunk] = load
			c.keep(chunk)
		}
	}
	c.evict()
}

// keep files a chunk as an F-chunk by its next use, or as the newest P-chunk.
func (c *windowCache) keep(chunk uint32) {
	stored := int64(c.Chunks[chunk].Stored)
	if c.unfilled[chunk] >= c.windowEnd {
		c.dropFuture(chunk)
		c.past.push(chunk, stored)
		return
	}
	if !c.future.has(chunk) {
		c.past.remove(chunk)
		c.fBytes += stored
		c.fAdded += stored
	}
	c.future.set(chunk, float64(c.unfilled[chunk]))
}

func (c *windowCache) dropFuture(chunk uint32) {
	if c.future.has(chunk) {
		c.future.remove(chunk)
		c.fBytes -= int64(c.Chunks[chunk].Stored)
	}
}

func (c *windowCache) evict() {
	c.past.trim(c.capacity - c.fBytes)
	for c.fBytes > c.capacity {
		c.dropFuture(c.future.top().id)
	}
}

// cycleReport is what the sizing rules know of an assembling cycle.
type cycleReport struct {
	reads, hits            int
	fBytes, pBytes, fAdded int64
	// The buffer's chunks, those that recur in the window, and those that
	// recur within one buffer past the area.
	chunks, reused, reusedSoon int
}

// sizer applies the rules of the paper's section 5.2.
type sizer struct {
	Shape
	unit      int64
	effective int // cycles in a row that forward assembly alone served well
}

func (s *sizer) adjust(c cycleReport) {
	if s.effective++; c.reads > 2 || c.hits > 0 {
		s.effective = 0
	}
	units, fifthOfCache := s.Area+s.Cache, int64(s.Cache)*s.unit/5
	cacheIdle := c.fBytes == 0 && c.pBytes > 4*fifthOfCache
	switch {
	case s.effective > s.Area || 5*c.reusedSoon > 4*c.chunks:
		s.effective = 0
		s.resize(+1, -1)
	case c.pBytes == 0 || c.fAdded > s.unit:
		s.resize(-1, -1)
	case cacheIdle && 100*c.reused < c.chunks:
		s.resize(+1, -1)
	case cacheIdle:
		s.resize(+1, (maxWindow*units-s.Window)/units)
	case c.fBytes < 4*fifthOfCache: // tuned: the paper suggests one fifth
		s.resize(0, +1)
	default:
		s.resize(0, -1)
	}
}

// resize moves units from the cache to the area and changes the window, each as
// far as its limits allow.
func (s *sizer) resize(area, window int) {
	units := s.Area + s.Cache
	s.Area = min(max(s.Area+area, 1), units)
	s.Cache = units - s.Area
	s.Window = min(max(s.Window+window, units), maxWindow*units)
}
