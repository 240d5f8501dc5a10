package polyaes

import "math/bits"

const (
	mask26 = 1<<26 - 1
	// pairedPiece bounds an assembly call, which cannot be preempted.
	pairedPiece = 64 << 10
)

// pairedPowers holds the power of r for each block of a group, four to a vector, and then r^32 in
// every lane. The rows are five limbs of 26 bits, then five times the last four. The assembly knows this layout.
type pairedPowers [groupBlocks/4 + 1][9][4]uint64

// pairedSum is four numbers, limb by limb, whose sum is Poly1305's accumulator.
type pairedSum [5][4]uint64

func newPairedPowers(r *wordFactor) *pairedPowers {
	p, power := new(pairedPowers), wordSum{low: 1}
	for block := groupBlocks - 1; block >= 0; block-- {
		power.add(r, new([blockSize]byte), 0)
		power.fold()
		p.set(block/4, [4]int{0, 2, 1, 3}[block%4], power)
	}
	for lane := range 4 {
		p.set(groupBlocks/4, lane, power)
	}
	return p
}

func (p *pairedPowers) set(vector, lane int, s wordSum) {
	limbs := [5]uint64{s.low & mask26, s.low >> 26 & mask26, (s.low>>52 | s.high<<12) & mask26, s.high >> 14 & mask26, s.high>>40 | s.top<<24}
	for i, limb := range limbs {
		if p[vector][i][lane] = limb; i > 0 {
			p[vector][4+i][lane] = 5 * limb
		}
	}
}

// add takes whole groups.
func (s *pairedSum) add(k *stitchedKey, next *counter, plain, text []byte) {
	for at := 0; at < len(text); at += pairedPiece {
		end := min(at+pairedPiece, len(text))
		pairedGroups(k.paired, &k.encrypt, s, next, &plain[at:end][0], text[at:end])
	}
}

func (s *pairedSum) words() (w wordSum) {
	var limbs [5]uint64
	for i, lanes := range s {
		limbs[i] = lanes[0] + lanes[1] + lanes[2] + lanes[3]
	}
	var carry uint64
	w.low, carry = bits.Add64(limbs[0]+limbs[1]<<26, limbs[2]<<52, 0)
	w.high, carry = bits.Add64(limbs[2]>>12+limbs[3]<<14, limbs[4]<<40, carry)
	w.top = limbs[4]>>24 + carry
	return w
}
