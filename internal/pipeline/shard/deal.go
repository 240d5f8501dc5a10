package shard

import "slices"

const (
	// evenEnough is how far above the mean the busiest shard may be, before longer stretches are given up for it.
	evenEnough = 1.02
	// writeSlack is allowed on top for bytes written, which are the least often the limit.
	writeSlack = 1.05
	rounds     = 8
)

// bundle is what is dealt as one.
type bundle struct {
	load
	// seam is the chunk that the bundle before needs too, if this one begins within a file.
	seam float64
}

// dealer gives bundles to shards, which count from 0 here.
type dealer struct {
	bundles []bundle
	count   int
	whole   load
}

// deal returns each bundle's shard. It tries one stretch for each shard, and then one stretch of the
// bundles of each kind: mostly entries, mostly download or mostly writing, told apart ever more finely.
func deal(bundles []bundle, total load, count int) []int {
	d := dealer{bundles, count, total.relevant()}
	best := make([]int, len(bundles))
	d.pour(best, func(int) bool { return true }, func(l load) float64 {
		_, share := l.largest(d.whole)
		return share
	})
	busiest := d.busiest(best)
	for group := bundlesPerShard / 2; group >= 1 && busiest > evenEnough; group /= 2 {
		kinds, shards := d.kinds(group), slices.Clone(best)
		for range rounds {
			for _, m := range []measure{written, entries, downloaded} {
				d.pour(shards, func(i int) bool { return kinds[i] == m }, func(l load) float64 { return l[m] })
			}
			// A hair's gain is not worth the shorter stretches.
			if b := d.busiest(shards); b < busiest-(evenEnough-1)/4 {
				best, busiest = slices.Clone(shards), b
			}
		}
	}
	return best
}

// kinds tells for each bundle which measure is the largest in its group of neighbours.
func (d dealer) kinds(group int) (kinds []measure) {
	for neighbours := range slices.Chunk(d.bundles, group) {
		var sum load
		for _, b := range neighbours {
			sum.add(b.load)
		}
		kind, _ := sum.largest(d.whole)
		kinds = append(kinds, slices.Repeat([]measure{kind}, len(neighbours))...)
	}
	return kinds
}

// pour deals the chosen bundles anew, in order, so as to level the shards by weight.
func (d dealer) pour(shards []int, chosen func(bundle int) bool, weight func(load) float64) {
	held := make([]float64, d.count)
	var amount float64
	for i, b := range d.bundles {
		if chosen(i) {
			amount += weight(b.load)
		} else {
			held[shards[i]] += weight(b.load)
		}
	}
	level := levelOf(held, amount)
	shard, room := 0, max(level-held[0], 0)
	for i, b := range d.bundles {
		if !chosen(i) {
			continue
		}
		for weight(b.load)/2 > room && shard < d.count-1 {
			shard++
			room += max(level-held[shard], 0)
		}
		shards[i], room = shard, room-weight(b.load)
	}
}

// levelOf is how high an amount stands once it is poured over these heights.
func levelOf(heights []float64, amount float64) (level float64) {
	heights = slices.Sorted(slices.Values(heights))
	for i, height := range heights {
		amount += height
		if level = amount / float64(i+1); i+1 < len(heights) && level <= heights[i+1] {
			break
		}
	}
	return level
}

// busiest is the most that any shard has of any measure, over the mean.
func (d dealer) busiest(shards []int) (most float64) {
	loads := make([]load, d.count)
	for i, b := range d.bundles {
		if loads[shards[i]].add(b.load); i > 0 && shards[i-1] != shards[i] {
			loads[shards[i-1]][downloaded] += b.seam
		}
	}
	for _, l := range loads {
		l[written] /= writeSlack
		_, share := l.largest(d.whole)
		most = max(most, share*float64(d.count))
	}
	return most
}
