package cache

import "math/bits"

// fenwick is a binary indexed tree of weights that are never negative.
type fenwick []int64

// build turns plain weights into the tree.
func (f fenwick) build() {
	for i := range f {
		if parent := i | (i + 1); parent < len(f) {
			f[parent] += f[i]
		}
	}
}

func (f fenwick) add(at uint32, weight int64) {
	for i := int(at); i < len(f); i |= i + 1 {
		f[i] += weight
	}
}

// cover returns the longest prefix that weighs at most limit, and its weight.
func (f fenwick) cover(limit int64) (length uint32, weight int64) {
	n := 0
	for step := 1 << bits.Len(uint(len(f))) >> 1; step > 0; step >>= 1 {
		if n+step <= len(f) && weight+f[n+step-1] <= limit {
			n += step
			weight += f[n-1]
		}
	}
	return uint32(n), weight
}

// coverEach is cover for limits whose prefixes end in from to to-1, where nothing before from has weight.
// The searches go in step and do not branch, so that their waits for memory overlap.
func (f fenwick) coverEach(limits [cutsTried + 1]int64, from, to uint32) (lengths [cutsTried + 1]uint32, weights [cutsTried + 1]int64) {
	span := uint32(1) << bits.Len32(from^(to-1))
	for i := range lengths {
		lengths[i] = from &^ (span - 1)
	}
	for step := span >> 1; step > 0; step >>= 1 {
		for i := range lengths {
			n := lengths[i] + step
			weight := f[min(n, to)-1]
			fits := ^((limits[i] - weights[i] - weight) | (int64(to) - 1 - int64(n))) >> 63 // all ones, or none
			lengths[i] += step & uint32(fits)
			weights[i] += weight & fits
		}
	}
	return lengths, weights
}
