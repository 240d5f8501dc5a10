package polyaes

import (
	"encoding/binary"
	"math/bits"
)

// roundKeys is an AES key schedule, which crypto/aes keeps to itself. AES-128 fills 44 words of it.
type roundKeys [60]uint32

// expandKey is the key expansion of FIPS 197, section 5.2, on little-endian words.
func expandKey(key []byte) *roundKeys {
	var w roundKeys
	keyWords := len(key) / 4
	for i := range keyWords {
		w[i] = binary.LittleEndian.Uint32(key[4*i:])
	}
	roundConstants := []uint32{0x01, 0x02, 0x04, 0x08, 0x10, 0x20, 0x40, 0x80, 0x1b, 0x36}
	for i := keyWords; i < 4*(keyWords+7); i++ {
		word := w[i-1]
		switch i % keyWords {
		case 0:
			word = subWord(bits.RotateLeft32(word, -8)) ^ roundConstants[i/keyWords-1]
		case 4:
			word = subWord(word)
		}
		w[i] = w[i-keyWords] ^ word
	}
	return &w
}

// counter is the next 128-bit counter block. The assembly knows this layout.
type counter struct{ low, high uint64 }

func newCounter(iv *block) counter {
	return counter{high: binary.BigEndian.Uint64(iv[:8]), low: binary.BigEndian.Uint64(iv[8:])}
}

// xorKeyStream encrypts or decrypts src, which must be whole blocks unless it ends the message.
func (c *counter) xorKeyStream(keys *roundKeys, dst, src []byte) {
	for len(src) > 0 {
		size := len(src)
		if ^c.low < uint64(size/blockSize) { // the kernel does not carry into the high half
			size = int(-c.low) * blockSize
		}
		ctrVAES(keys, c, &dst[:size][0], src[:size])
		var carry uint64
		c.low, carry = bits.Add64(c.low, uint64(size/blockSize), 0)
		c.high += carry
		dst, src = dst[size:], src[size:]
	}
}
