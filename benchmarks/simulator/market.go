package simulator

import (
	"cmp"
	"slices"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

const (
	epochsPerMemory = 64      // finer epochs give a tighter bound
	maxEpochs       = 1 << 14 // however long the output
	maxPairs        = 1 << 22 // of visits to one container, summed: the work of a round
)

// market is a recipe cut into epochs. Border e lies before epoch e.
type market struct {
	epochs     int
	memory     float64
	containers [][]visit
}

// visit is what one epoch needs of one container.
type visit struct {
	epoch int
	bytes float64 // of its distinct chunks
	again []reuse // those that an earlier visit needed too, the latest first
}

type reuse struct {
	visit int // the last one that needed them
	bytes float64
}

func newMarket(r *recipe.Recipe, memory int64) *market {
	var total int64
	for _, ref := range r.Refs {
		total += int64(r.Chunks[ref].Stored)
	}
	for length := max(memory/epochsPerMemory, total/maxEpochs, 1); ; length *= 2 {
		m := cutEpochs(r, memory, length)
		var pairs int64
		for _, visits := range m.containers {
			pairs += int64(len(visits)) * int64(len(visits)-1) / 2
		}
		if pairs <= maxPairs {
			return m
		}
	}
}

// cutEpochs ends an epoch once it has length stored bytes.
func cutEpochs(r *recipe.Recipe, memory, length int64) *market {
	m := &market{memory: float64(memory), containers: make([][]visit, len(r.Containers))}
	lastVisit := slices.Repeat([]int{-1}, len(r.Chunks))
	var room int64
	for _, ref := range r.Refs {
		c := r.Chunks[ref]
		if room <= 0 {
			m.epochs, room = m.epochs+1, length
		}
		room -= int64(c.Stored)
		visits := m.containers[c.Container]
		if len(visits) == 0 || visits[len(visits)-1].epoch != m.epochs-1 {
			visits = append(visits, visit{epoch: m.epochs - 1})
			m.containers[c.Container] = visits
		}
		// A chunk larger than memory goes free, since the planner keeps it for back-to-back repeats.
		if now := len(visits) - 1; lastVisit[ref] != now && int64(c.Stored) <= memory {
			visits[now].need(float64(c.Stored), lastVisit[ref])
			lastVisit[ref] = now
		}
	}
	return m
}

func (v *visit) need(bytes float64, lastVisit int) {
	if v.bytes += bytes; lastVisit < 0 {
		return
	}
	i, found := slices.BinarySearchFunc(v.again, lastVisit, func(u reuse, visit int) int { return cmp.Compare(visit, u.visit) })
	if !found {
		v.again = slices.Insert(v.again, i, reuse{visit: lastVisit})
	}
	v.again[i].bytes += bytes
}

// cheapest returns the least cost of any schedule at these prices, after the
// refund, and by how many bytes that schedule overdraws memory at each border.
func (m *market) cheapest(prices []float64) (cost float64, overdrawn []float64) {
	paid := make([]float64, m.epochs) // by a byte that waits from the start until this epoch
	var sum float64
	for e, price := range prices {
		sum += price
		paid[e] = sum
	}
	change := make([]float64, m.epochs+1) // in the bytes that wait, from one border to the next
	var c chooser
	for _, visits := range m.containers {
		cost += c.choose(visits, paid)
		for end := len(visits); end > 0; end = c.lastLoad[end-1] {
			addWaits(change, visits, c.lastLoad[end-1], end)
		}
	}
	held := 0.0
	for e := range m.epochs {
		held += change[e]
		change[e] = held - m.memory
	}
	return cost - sum*m.memory, change[:m.epochs]
}

// addWaits records what waits when the load at one visit serves those up to end.
func addWaits(change []float64, visits []visit, load, end int) {
	for _, v := range visits[load+1 : end] {
		fresh := v.bytes
		for _, u := range v.again {
			if u.visit > load {
				change[visits[u.visit].epoch+1] += u.bytes
				fresh -= u.bytes
			}
		}
		change[visits[load].epoch+1] += fresh
		change[v.epoch+1] -= v.bytes
	}
}

// chooser picks the visits at which one container is loaded, by dynamic programming.
type chooser struct {
	costs    []float64 // by visit: the least cost so far, if the last load was there
	lastLoad []int     // by visit: the load that serves it in the cheapest schedule that ends there
}

func (c *chooser) choose(visits []visit, paid []float64) (least float64) {
	c.costs, c.lastLoad = c.costs[:0], c.lastLoad[:0]
	best := 0
	for now, v := range visits {
		// A load before the best one costs more already, and will never cost less.
		oldest := best
		best, least = now, least+1
		c.costs = append(c.costs, least)
		waiting, again, rent := v.bytes, v.again, 0.0
		for load := now - 1; load >= oldest; load-- {
			// What a later visit needed has already paid for its wait until then.
			if len(again) > 0 && again[0].visit > load {
				waiting, again = waiting-again[0].bytes, again[1:]
			}
			rent += waiting * (paid[visits[load+1].epoch] - paid[visits[load].epoch])
			if c.costs[load] += rent; c.costs[load] < least {
				best, least = load, c.costs[load]
			}
		}
		c.lastLoad = append(c.lastLoad, best)
	}
	return least
}
