// Package polyaes is restic's authenticated encryption: AES-256-CTR with a Poly1305-AES tag.
package polyaes

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"

	"golang.org/x/crypto/poly1305" //nolint:staticcheck // The format prescribes bare Poly1305.
)

// Overhead is how much longer a sealed message is than its plaintext.
const Overhead = 32

// Key opens and seals messages. It is safe for concurrent use.
type Key struct {
	encrypt, macK cipher.Block
	macR          [16]byte
}

// NewKey prepares a key.
func NewKey(encrypt [32]byte, macK, macR [16]byte) *Key {
	k := &Key{macR: macR}
	k.encrypt, _ = aes.NewCipher(encrypt[:])
	k.macK, _ = aes.NewCipher(macK[:])
	return k
}

func (k *Key) macKey(iv []byte) *[32]byte {
	var key [32]byte
	copy(key[:], k.macR[:])
	k.macK.Encrypt(key[16:], iv)
	return &key
}

// Open checks sealed and decrypts it into dst[:len(sealed)-Overhead].
func (k *Key) Open(dst, sealed []byte) (plain []byte, ok bool) {
	if len(sealed) < Overhead {
		return nil, false
	}
	iv, text, tag := sealed[:16], sealed[16:len(sealed)-16], sealed[len(sealed)-16:]
	if !poly1305.Verify((*[16]byte)(tag), text, k.macKey(iv)) {
		return nil, false
	}
	plain = dst[:len(text)]
	cipher.NewCTR(k.encrypt, iv).XORKeyStream(plain, text)
	return plain, true
}

// Seal encrypts plain under a random IV.
func (k *Key) Seal(plain []byte) []byte {
	sealed := make([]byte, len(plain)+Overhead)
	iv, text, tag := sealed[:16], sealed[16:len(sealed)-16], sealed[len(sealed)-16:]
	_, _ = rand.Read(iv)
	cipher.NewCTR(k.encrypt, iv).XORKeyStream(text, plain)
	poly1305.Sum((*[16]byte)(tag), text, k.macKey(iv))
	return sealed
}
