package unzstd

import (
	"encoding/binary"
	"math/bits"
)

// peek returns the first eight bytes as a little-endian number, with zeros for any that are missing.
func peek(src []byte) uint64 {
	if len(src) >= 8 {
		return binary.LittleEndian.Uint64(src)
	}
	var padded [8]byte
	copy(padded[:], src)
	return binary.LittleEndian.Uint64(padded[:])
}

// backwardBits reads a stream from its end to its start. Before the start it finds zeros.
type backwardBits struct {
	stream []byte
	left   int // bits; negative once too many have been read
}

// newBackwardBits skips the padding, which ends with the highest bit that is set.
func newBackwardBits(stream []byte) (_ backwardBits, ok bool) {
	if len(stream) == 0 || stream[len(stream)-1] == 0 {
		return backwardBits{}, false
	}
	return backwardBits{stream, 8*(len(stream)-1) + bits.Len8(stream[len(stream)-1]) - 1}, true
}

// windowBits is how many bits window returns at least.
const windowBits = 56

// window returns the next bits, the first of them highest.
func (b *backwardBits) window() uint64 {
	if b.left >= 64 {
		return binary.LittleEndian.Uint64(b.stream[b.left>>3-7:]) << (8 - b.left&7)
	} else if b.left <= 0 {
		return 0
	}
	return peek(b.stream) << (64 - b.left)
}

func (b *backwardBits) read(count uint8) uint64 {
	value := b.window() >> 1 >> (63 - count)
	b.left -= int(count)
	return value
}
