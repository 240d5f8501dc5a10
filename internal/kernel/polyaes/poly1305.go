package polyaes

import (
	"encoding/binary"
	"math/bits"
)

// Poly1305 is a polynomial in r, modulo 2^130-5. restic uses one r for every message, so its powers
// are computed once. Numbers have three limbs of 44, 44 and 42 bits, which may overflow by one bit.
const (
	groupBlocks = 32
	groupSize   = groupBlocks * blockSize
	mask44      = 1<<44 - 1
	mask42      = 1<<42 - 1
)

// powers holds r^32 down to r^1 and then 32 zeros, a column each. A group of n blocks starts at r^n,
// so that the zeros cancel whatever follows it. The rows are the three limbs, then 20 times the
// second and the third. The assembly knows this layout.
type powers [5][2 * groupBlocks]uint64

// macSum is eight numbers, limb by limb, whose sum is Poly1305's accumulator.
type macSum [3][8]uint64

// topBits holds bit 128, as part of the third limb, for 32 whole blocks and then for no more.
var topBits = func() (table [2 * groupBlocks]uint64) {
	for i := range groupBlocks {
		table[i] = 1 << (128 - 88)
	}
	return table
}()

type macKey struct {
	powers powers
	k      *roundKeys
}

// clamp clears the bits of r that Poly1305 wants clear.
func clamp(r [16]byte) (low, high uint64) {
	return binary.LittleEndian.Uint64(r[:8]) & 0x0ffffffc0fffffff, binary.LittleEndian.Uint64(r[8:]) & 0x0ffffffc0ffffffc
}

func newMACKey(k, r [16]byte) *macKey {
	low, high := clamp(r)
	power := macSum{{low & mask44}, {(low>>44 | high<<20) & mask44}, {high >> 24}}
	key := &macKey{k: expandKey(k[:])}
	var zeros [groupSize]byte
	for column := groupBlocks - 1; column >= 0; column-- {
		for row, value := range [...]uint64{power[0][0], power[1][0], power[2][0], 20 * power[1][0], 20 * power[2][0]} {
			key.powers[row][column] = value
		}
		// Adding one block of value zero multiplies by r.
		polyGroups(&power, &key.powers[0][groupBlocks-1], &topBits[groupBlocks], zeros[:])
	}
	return key
}

// mask returns the one-time half of the Poly1305 key.
func (m *macKey) mask(iv *block) (mask block) {
	encryptAES128(m.k, &mask, iv)
	return mask
}

// add takes in text, which must be whole blocks unless it ends the message.
func (s *macSum) add(p *powers, text []byte) {
	whole := len(text) / groupSize * groupSize
	if whole > 0 {
		polyGroups(s, &p[0][0], &topBits[0], text[:whole])
	}
	if whole == len(text) {
		return
	}
	var last [groupSize]byte
	size := copy(last[:], text[whole:])
	last[size] = 1 // pads a partial block; after a whole one it meets a zero power
	polyGroups(s, &p[0][groupBlocks-(size+blockSize-1)/blockSize], &topBits[groupBlocks-size/blockSize], last[:])
}

// tag reduces the sum fully and adds the mask.
func (s *macSum) tag(mask block) block {
	var h0, h1, h2 uint64
	for lane := range s[0] {
		h0, h1, h2 = h0+s[0][lane], h1+s[1][lane], h2+s[2][lane]
	}
	h0, h2 = h0+5*(h2>>42), h2&mask42
	h1, h0 = h1+h0>>44, h0&mask44
	h2, h1 = h2+h1>>44, h1&mask44
	sum := wordSum{h0 | h1<<44, h1>>20 | h2<<24, h2 >> 40}
	return sum.tag(mask)
}

// tag finishes a sum that is below twice the prime.
func (s *wordSum) tag(mask block) (tag block) {
	low, high, top := s.low, s.high, s.top
	// If the sum plus 5 reaches 2^130, the sum modulo the prime ends as that does.
	_, carry := bits.Add64(low, 5, 0)
	_, carry = bits.Add64(high, 0, carry)
	low, carry = bits.Add64(low, 5*((top+carry)>>2), 0)
	high += carry

	low, carry = bits.Add64(low, binary.LittleEndian.Uint64(mask[:8]), 0)
	binary.LittleEndian.PutUint64(tag[:8], low)
	binary.LittleEndian.PutUint64(tag[8:], high+carry+binary.LittleEndian.Uint64(mask[8:]))
	return tag
}
