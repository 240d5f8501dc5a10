package ssd

import (
	"cmp"
	"math"
	"slices"
)

// Rule chooses what stays when room is short.
type Rule int

const (
	// SAR keeps what is small, scattered, much referenced and recently used.
	SAR Rule = iota
	// Warm is SAR, except that this repository's other chunks give way to the wanted ones.
	Warm
	// LRU keeps what was used last. It is a baseline for benchmarks.
	LRU
)

const (
	// requestBytes is what a distant store could send in the time that a request waits.
	requestBytes = 1 << 20
	smallChunk   = 128 << 10
	// incumbency keeps equals from displacing each other, which is what leaves
	// LRU without a hit when a snapshot is larger than the stage.
	incumbency = 1.5
	// halfLife is how many runs without a use halve the worth of a chunk.
	halfLife = 2

	priceless  = math.MaxFloat32
	negligible = 1e-30
)

// worth estimates what each staged byte of a chunk saves. A request is saved only
// when its whole range is staged, so the chunks of a range share its cost evenly.
func worth(stored uint32, h history, now uint32) float32 {
	w := 1 + requestBytes/float64(max(h.stretch, stored, 1))
	if stored < smallChunk {
		w *= 1.25
	}
	if h.refs > 1 {
		w *= 1 + math.Log2(float64(h.refs))/2
	}
	if h.uses > 1 {
		w *= 1 + math.Log2(float64(min(h.uses, 16)))/8
	}
	// A last use in the future comes from a run beside this one, or from before a marker was lost.
	if age := int32(now - h.lastRun); age != 0 {
		w *= math.Exp2(-math.Abs(float64(age)) / halfLife)
	}
	return float32(max(w, negligible))
}

// candidate competes for room: a resident, or else an absent want.
type candidate struct {
	resident *resident
	want     int32
	worth    float32
}

// choose fills room with the worthiest of the absent candidates and the movable
// residents. It marks the residents that lost, and returns the wants that won, best first.
func (v *inventory) choose(absent []candidate, wants []Want) (winners []int32) {
	var all []candidate
	v.eachMovable(func(r *resident) { all = append(all, candidate{resident: r, want: r.want, worth: r.worth}) })
	all = append(all, absent...)
	// Ties go by position, which keeps the chunks of a range together.
	slices.SortFunc(all, func(a, b candidate) int {
		if a.worth != b.worth {
			return cmp.Compare(b.worth, a.worth)
		}
		return cmp.Compare(a.want, b.want)
	})
	room := v.movableRoom()
	for _, c := range all {
		switch r := c.resident; {
		case r != nil && (c.worth == priceless || c.worth > 0 && load(r.stored) <= room):
			room -= load(r.stored)
		case r != nil:
			r.evict = true
		case load(wants[c.want].Stored) <= room:
			room -= load(wants[c.want].Stored)
			winners = append(winners, c.want)
		}
	}
	return winners
}
