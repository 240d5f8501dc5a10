package polyaes

import (
	"encoding/binary"
	"math/bits"
)

// stitchedSize is what the stitched kernel takes in one step.
const stitchedSize = 8 * blockSize

// stitchedKey serves processors without AVX-512. The assembly knows the layout of its first two fields.
type stitchedKey struct {
	r             wordFactor
	encrypt, macK roundKeys
	paired        *pairedPowers // nil if that kernel is off
}

// wordFactor is r. Since 4 divides high, a product with high<<128 wraps to one with 5*high/4.
type wordFactor struct{ low, high, wrapped uint64 }

// wordSum is Poly1305's accumulator in 64-bit words. top is at most about 2^63.
type wordSum struct{ low, high, top uint64 }

// stitchedState is a message part way through. The assembly knows this layout.
type stitchedState struct {
	sum  wordSum
	next counter
}

func newStitchedKey(encrypt [32]byte, macK, macR [16]byte) *stitchedKey {
	low, high := clamp(macR)
	return &stitchedKey{r: wordFactor{low, high, high + high>>2}, encrypt: *expandKey(encrypt[:]), macK: *expandKey(macK[:])}
}

// add takes a multiple of stitchedSize.
func (k *stitchedKey) add(state *stitchedState, plain, text []byte) {
	for at := 0; at < len(text); at += pieceSize {
		end := min(at+pieceSize, len(text))
		stitchedGroups(k, state, &plain[at:end][0], text[at:end])
	}
}

// finish takes the end of a message, and returns its tag.
func (k *stitchedKey) finish(state *stitchedState, plain, text []byte, iv *block) block {
	whole := len(text) / stitchedSize * stitchedSize
	k.add(state, plain, text[:whole])
	plain, text = plain[whole:], text[whole:]
	sum := state.sum
	if len(text) > 0 {
		var last [stitchedSize]byte
		last[copy(last[:], text)] = 1 // pads a partial block
		for at := 0; at < len(text); at += blockSize {
			sum.add(&k.r, (*block)(last[at:]), uint64(min((len(text)-at)/blockSize, 1)))
		}
		stitchedGroups(k, state, &last[0], last[:]) // for its key stream only
		copy(plain, last[:len(text)])
	}
	var mask block
	encryptAES128(&k.macK, &mask, iv)
	sum.fold()
	return sum.tag(mask)
}

// fold brings top down to at most 4.
func (s *wordSum) fold() {
	var carry uint64
	s.low, carry = bits.Add64(s.low, 5*(s.top>>2), 0)
	s.high, carry = bits.Add64(s.high, 0, carry)
	s.top = s.top&3 + carry
}

// add takes in one block, whose bit 128 is topBit, and multiplies by r. No sum
// overflows: the words of r are below 2^60, and top is at most 6 when it is multiplied.
func (s *wordSum) add(r *wordFactor, text *block, topBit uint64) {
	s.fold()
	low, carry := bits.Add64(s.low, binary.LittleEndian.Uint64(text[:8]), 0)
	high, carry := bits.Add64(s.high, binary.LittleEndian.Uint64(text[8:]), carry)
	top := s.top + topBit + carry

	lowOver, lowWord := sumOfProducts(low, r.low, high, r.wrapped)
	highOver, highWord := sumOfProducts(low, r.high, high, r.low)
	s.low = lowWord
	s.high, carry = bits.Add64(highWord, lowOver+top*r.wrapped, 0)
	s.top = top*r.low + highOver + carry
}

func sumOfProducts(a, b, c, d uint64) (high, low uint64) {
	high, low = bits.Mul64(a, b)
	otherHigh, otherLow := bits.Mul64(c, d)
	low, carry := bits.Add64(low, otherLow, 0)
	return high + otherHigh + carry, low
}
