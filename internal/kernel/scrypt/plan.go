package scrypt

// Each step of thinning the tables adds a quarter to a lane's time.
const (
	maxStride  = 8
	loneStride = 4 // of the one lane that runs even if its table is more than the memory allowed
)

// plan says how the lanes share cores and memory.
type plan struct {
	cost
	mixer   mixer
	stride  int // a table keeps every stride-th entry
	atOnce  int // lanes that run together, each with a table
	workers int
	spare   bool // a core is left over
}

// quickestPlan chooses the mixer too.
func quickestPlan(c cost, cores int, maxMemory int64) plan {
	all := mixers()
	if len(all) == 1 || c.r > maxVectorR {
		return newPlan(c, all[len(all)-1], cores, maxMemory)
	}
	single, double := newPlan(c, all[0], cores, maxMemory), newPlan(c, all[1], cores, maxMemory)
	if double.beats(single, float64(all[1].stepTime())/float64(all[0].stepTime())) {
		return double
	}
	return single
}

// beats compares two plans, given how much longer this one's steps take. A core that is left for page faults, or for others, is worth a quarter.
func (pl plan) beats(other plan, slowdown float64) bool {
	if slowdown = max(slowdown, 1); pl.workers < other.workers {
		slowdown *= 0.75
	}
	return slowdown*float64(pl.duration()) < float64(other.duration())
}

// newPlan finds the plan that finishes first, given that a vector takes as long as a single lane.
func newPlan(c cost, m mixer, cores int, maxMemory int64) plan {
	best := plan{cost: c, mixer: m, stride: loneStride, atOnce: 1}
	for stride := 1; stride <= maxStride; stride++ {
		candidate := plan{cost: c, mixer: m, stride: stride}
		candidate.atOnce = int(min(maxMemory/int64(candidate.tableSize()), int64(min(c.p, cores*m.width))))
		if candidate.atOnce > 0 && candidate.duration() < best.duration() {
			best = candidate
		}
	}
	best.atOnce = ceilDiv(c.p, best.passes())
	best.workers = ceilDiv(best.atOnce, m.width)
	best.spare = best.workers < cores
	return best
}

func (pl plan) tableSize() int { return ceilDiv(pl.n, pl.stride) * pl.entrySize() }

func (pl plan) passes() int { return ceilDiv(pl.p, pl.atOnce) }

// duration counts steps in units of n/2: n fill a table, n use it, and each use computes
// (stride-1)/2 dropped entries on average.
func (pl plan) duration() int64 { return int64(pl.passes()) * int64(4+pl.stride-1) }

// share returns a worker's range of lanes, and how many of them it runs together.
func (pl plan) share(worker int) (first, end, together int) {
	before, after := worker*pl.atOnce/pl.workers, (worker+1)*pl.atOnce/pl.workers
	lanesFor := func(tables int) int { return int(int64(tables) * int64(pl.p) / int64(pl.atOnce)) }
	return lanesFor(before), lanesFor(after), after - before
}

func ceilDiv(a, b int) int { return (a + b - 1) / b }
