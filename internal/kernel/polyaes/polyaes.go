// Package polyaes is restic's authenticated encryption. A sealed message is a 16-byte IV, the text
// under AES-256-CTR with the whole IV as a big-endian counter, and the Poly1305-AES tag of that text.
//
// Open uses kernels where it can. No branch or address in them depends on a key or a plaintext.
package polyaes

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"crypto/subtle"
	"slices"

	"golang.org/x/crypto/poly1305" //nolint:staticcheck // The format prescribes bare Poly1305.

	"github.com/restic-rush/restic-rush/internal/kernel"
)

const (
	blockSize = aes.BlockSize
	// Overhead is how much longer a sealed message is than its plaintext.
	Overhead = 2 * blockSize
	// pieceSize is how much is authenticated and then decrypted while it is in the L1 cache.
	// It is a multiple of groupSize, and also bounds each assembly call.
	pieceSize = 4 << 10
)

// Key opens and seals messages. It is safe for concurrent use.
type Key struct {
	encrypt, macK cipher.Block
	macR          [16]byte

	// Each is nil if its kernel is off.
	vectorMAC *macKey
	vectorCTR *roundKeys
	stitched  *stitchedKey
}

// NewKey prepares a key from the three parts of restic's.
func NewKey(encrypt [32]byte, macK, macR [16]byte) *Key {
	k := &Key{macR: macR}
	// NewCipher fails only on other key sizes.
	k.encrypt, _ = aes.NewCipher(encrypt[:])
	k.macK, _ = aes.NewCipher(macK[:])
	if kernel.Enabled(kernel.Poly1305IFMA) {
		k.vectorMAC = newMACKey(macK, macR)
	}
	if kernel.Enabled(kernel.AESVAES) {
		k.vectorCTR = expandKey(encrypt[:])
	}
	if kernel.Enabled(kernel.PolyAESNI) {
		k.stitched = newStitchedKey(encrypt, macK, macR)
		if kernel.Enabled(kernel.PolyVAES) {
			k.stitched.paired = newPairedPowers(&k.stitched.r)
		}
	}
	return k
}

// Open checks sealed and decrypts it into dst[:len(sealed)-Overhead], which must either start at
// sealed[16] or not overlap sealed. If sealed is short or its tag is wrong, ok is false and that
// part of dst may have been zeroed.
func (k *Key) Open(dst, sealed []byte) (plain []byte, ok bool) {
	if len(sealed) < Overhead {
		return nil, false
	}
	iv, text, tag := split(sealed)
	plain = dst[:len(text)]
	var computed block
	if p := k.newPass(iv); p.takes(text) {
		computed = p.finish(plain, text)
	} else {
		computed = k.tag(text, iv)
		k.xorKeyStream(plain, text, iv)
	}
	if !equal(computed, tag) {
		clear(plain)
		return nil, false
	}
	return plain, true
}

// OpenParts is Open into several places, which together are as long as the plaintext and do not overlap sealed.
func (k *Key) OpenParts(parts [][]byte, sealed []byte) (ok bool) {
	size := Overhead
	for _, part := range parts {
		size += len(part)
	}
	if size != len(sealed) {
		return false
	}
	iv, text, tag := split(sealed)
	var computed block
	if p := k.newPass(iv); p.takes(text) {
		computed = p.scatter(parts, text)
	} else {
		computed = k.tag(text, iv)
		stream := cipher.NewCTR(k.encrypt, iv[:])
		for _, part := range parts {
			stream.XORKeyStream(part, text[:len(part)])
			text = text[len(part):]
		}
	}
	if ok = equal(computed, tag); !ok {
		for _, part := range parts {
			clear(part)
		}
	}
	return ok
}

// Seal encrypts plain under a random IV.
func (k *Key) Seal(plain []byte) []byte {
	sealed := make([]byte, len(plain)+Overhead)
	iv, text, tag := split(sealed)
	_, _ = rand.Read(iv[:]) // never fails
	k.xorKeyStream(text, plain, iv)
	*tag = k.tag(text, iv)
	return sealed
}

type block = [blockSize]byte

func split(sealed []byte) (iv *block, text []byte, tag *block) {
	end := len(sealed) - blockSize
	return (*block)(sealed), sealed[blockSize:end], (*block)(sealed[end:])
}

func equal(computed block, stored *block) bool {
	return subtle.ConstantTimeCompare(computed[:], stored[:]) == 1
}

func (k *Key) tag(text []byte, iv *block) (tag block) {
	if k.vectorMAC == nil {
		var key [32]byte
		k.macK.Encrypt(key[copy(key[:], k.macR[:]):], iv[:])
		poly1305.Sum(&tag, text, &key)
		return tag
	}
	var sum macSum
	for piece := range slices.Chunk(text, pieceSize) {
		sum.add(&k.vectorMAC.powers, piece)
	}
	return sum.tag(k.vectorMAC.mask(iv))
}

func (k *Key) xorKeyStream(dst, src []byte, iv *block) {
	if k.vectorCTR == nil {
		cipher.NewCTR(k.encrypt, iv[:]).XORKeyStream(dst, src)
		return
	}
	next := newCounter(iv)
	for start := 0; start < len(src); start += pieceSize {
		next.xorKeyStream(k.vectorCTR, dst[start:], src[start:min(start+pieceSize, len(src))])
	}
}
