package polyaes

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"golang.org/x/crypto/poly1305" //nolint:staticcheck // The reference.

	"github.com/restic-rush/restic-rush/internal/kernel/guardpage"
)

// secret is the encryption key, then k, then r.
type secret [64]byte

// variants returns the key with every mix of kernels that this machine can run.
func (s *secret) variants() map[string]*Key {
	full := NewKey([32]byte(s[:]), block(s[32:]), block(s[48:]))
	with := func(mac *macKey, ctr *roundKeys, stitched *stitchedKey) *Key {
		k := *full
		k.vectorMAC, k.vectorCTR, k.stitched = mac, ctr, stitched
		return &k
	}
	all := map[string]*Key{"library": with(nil, nil, nil), "fastest": full}
	if full.vectorMAC != nil && full.vectorCTR != nil {
		all["ifma"], all["vaes"] = with(full.vectorMAC, nil, nil), with(nil, full.vectorCTR, nil)
	}
	if full.stitched != nil {
		narrow := *full.stitched
		narrow.paired = nil
		if all["stitched"] = with(nil, nil, &narrow); full.stitched.paired != nil {
			all["paired"] = with(nil, nil, full.stitched)
		}
	}
	return all
}

// reference treats text as ciphertext, using only the libraries.
func (s *secret) reference(iv block, text []byte) (sealed, plain []byte) {
	encrypt, _ := aes.NewCipher(s[:32])
	macK, _ := aes.NewCipher(s[32:48])
	plain = make([]byte, len(text))
	cipher.NewCTR(encrypt, iv[:]).XORKeyStream(plain, text)
	var tag, mask block
	macK.Encrypt(mask[:], iv[:])
	poly1305.Sum(&tag, text, (*[32]byte)(slices.Concat(s[48:], mask[:])))
	return slices.Concat(iv[:], text, tag[:]), plain
}

func (s *secret) check(t *testing.T, keys map[string]*Key, iv block, text []byte) {
	t.Helper()
	sealed, want := s.reference(iv, text)
	for name, k := range keys {
		inPlace := slices.Clone(sealed)
		for _, call := range [][2][]byte{{make([]byte, len(text)), sealed}, {inPlace[blockSize:], inPlace}} {
			if got, ok := k.Open(call[0], call[1]); !ok || !bytes.Equal(got, want) {
				t.Fatalf("%s, %d bytes, IV %x: wrong plaintext, or ok is %v", name, len(text), iv, ok)
			}
		}
		if !bytes.HasSuffix(inPlace, sealed[len(sealed)-blockSize:]) {
			t.Fatalf("%s, %d bytes: wrote past the plaintext", name, len(text))
		}
		if parts := randomParts(len(text)); !k.OpenParts(parts, sealed) || !bytes.Equal(slices.Concat(parts...), want) {
			t.Fatalf("%s, %d bytes, IV %x: wrong plaintext in parts, or refused", name, len(text), iv)
		}
	}
}

// randomParts has empty ones, ones shorter than a group, and long ones.
func randomParts(size int) (parts [][]byte) {
	for random := rand.New(rand.NewPCG(uint64(size), 0)); size > 0; {
		n := min(size, random.IntN(1<<random.IntN(18)))
		parts, size = append(parts, make([]byte, n)), size-n
	}
	return parts
}

func randomBytes(seed byte, size int) []byte {
	buffer := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(buffer)
	return buffer
}

func unhex(text string) []byte {
	decoded, _ := hex.DecodeString(text)
	return decoded
}

var testSecret = (*secret)(randomBytes(0, 64))

func TestPublishedCTRVector(t *testing.T) { // NIST SP 800-38A, F.5.5
	var s secret
	copy(s[:], unhex("603deb1015ca71be2b73aef0857d77811f352c073b6108d72d9810a30914dff4"))
	for name, k := range s.variants() {
		text := unhex("6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51")
		sealed, _ := s.reference(block(unhex("f0f1f2f3f4f5f6f7f8f9fafbfcfdfeff")), text)
		plain, _ := k.Open(text, sealed)
		if got := hex.EncodeToString(plain); got != "601ec313775789a5b7a7f504bbf3d228f443e3ca4d62b59aca84e990cacaf5c5" {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestPublishedMACVectors(t *testing.T) {
	for _, v := range []struct{ text, k, r, nonce, want string }{ // Bernstein's Poly1305-AES paper, appendix B
		{
			"f3f6", "ec074c835580741701425b623235add6", "851fc40c3467ac0be05cc20404f3f700",
			"fb447350c4e868c52ac3275cf9d4327e", "f4c633c3044fc145f84f335cb81953de",
		},
		{
			"", "75deaa25c09f208e1dc4ce6b5cad3fbf", "a0f3080000f46400d0c7e9076c834403",
			"61ee09218d29b0aaed7e154a2c5509cc", "dd3fab2251f11ac759f0887129cc2ee7",
		},
		{
			"663cea190ffb83d89593f3f476b6bc24d7e679107ea26adb8caf6652d0656136", "6acb5f61a7176dd320c5c1eb2edcdc74",
			"48443d0bb0d21109c89a100b5ce2c208", "ae212a55399729595dea458bc621ff0e", "0ee1c16bb73f0f4fd19881753c01cdbe",
		},
	} {
		var s secret
		copy(s[32:], unhex(v.k+v.r))
		for name, k := range s.variants() {
			if tag := k.tag(unhex(v.text), (*block)(unhex(v.nonce))); hex.EncodeToString(tag[:]) != v.want {
				t.Errorf("%s: got %x, want %s", name, tag, v.want)
			}
			if _, ok := k.Open(make([]byte, len(v.text)), unhex(v.nonce+v.text+v.want)); !ok {
				t.Errorf("%s: refused the tag %s", name, v.want)
			}
		}
	}
}

func TestEveryLength(t *testing.T) {
	keys, text := testSecret.variants(), randomBytes(1, 1<<20)
	for _, base := range []int{0, pieceSize - groupSize, 3*pieceSize - groupSize, pairedPiece - groupSize} {
		for size := base; size <= base+2*groupSize+blockSize; size++ {
			testSecret.check(t, keys, block(text[size:]), text[:size])
		}
	}
	testSecret.check(t, keys, block{}, text)
}

func TestCounterWraps(t *testing.T) {
	keys, text := testSecret.variants(), randomBytes(1, 2*pieceSize)
	for _, last := range []counter{{math.MaxUint32, 7}, {math.MaxUint64, 7}, {math.MaxUint64, math.MaxUint64}} {
		for before := range pieceSize/blockSize + 40 {
			var iv block
			binary.BigEndian.PutUint64(iv[:8], last.high)
			binary.BigEndian.PutUint64(iv[8:], last.low-uint64(before))
			for _, after := range []int{-1, 0, 1, blockSize, 600} {
				testSecret.check(t, keys, iv, text[:(before+1)*blockSize+after])
			}
		}
	}
}

func TestLargestLimbs(t *testing.T) {
	ones := bytes.Repeat([]byte{0xff}, 3*pieceSize)
	for _, r := range []block{block(ones), {}, {1}, {2}, {15: 0x0f}} {
		s := *testSecret
		copy(s[48:], r[:])
		keys := s.variants()
		for size := 0; size < len(ones); size += 1 + size/40 {
			s.check(t, keys, block{}, ones[:size])
			s.check(t, keys, block{}, make([]byte, size))
		}
	}
}

// With r=1 the accumulator is the sum of the blocks, which is steered here across the prime and 2^130.
func TestSumsAroundThePrime(t *testing.T) {
	s := *testSecret
	copy(s[48:], (&block{1})[:])
	keys := s.variants()
	for blocks := 2; blocks < 80; blocks++ {
		for low := range 256 {
			text := make([]byte, blocks*blockSize)
			copy(text, bytes.Repeat([]byte{0xff}, blockSize))
			text[0], text[len(text)-blockSize] = 0x80, byte(low)
			s.check(t, keys, block{}, text)
		}
	}
}

func TestDamageIsRefused(t *testing.T) {
	for name, k := range testSecret.variants() {
		want := randomBytes(1, pieceSize+groupSize+21)
		sealed, dst, parts := k.Seal(want), make([]byte, len(want)), randomParts(len(want))
		for i := range sealed {
			sealed[i] ^= 1 << (i % 8)
			_, damaged := k.Open(dst, sealed)
			damaged = k.OpenParts(parts, sealed) || damaged
			sealed[i] ^= 1 << (i % 8)
			if _, short := k.Open(dst, sealed[:i]); damaged || short || k.OpenParts(parts, sealed[:i]) {
				t.Fatalf("%s, byte %d: accepted damaged %v, short %v", name, i, damaged, short)
			}
		}
		if left := slices.Concat(append(parts, dst)...); bytes.Count(left, []byte{0}) != len(left) {
			t.Errorf("%s: unauthenticated plaintext was left behind", name)
		}
		if got, ok := k.Open(dst, sealed); !ok || !bytes.Equal(got, want) {
			t.Errorf("%s: the intact message did not open", name)
		}
		if bytes.Equal(k.Seal(want), sealed) {
			t.Errorf("%s: an IV was used twice", name)
		}
	}
}

func TestKernelsStayInsideTheirBuffers(t *testing.T) {
	input, output := guardpage.New(t, 3*groupSize), guardpage.New(t, 3*groupSize)
	keys := testSecret.variants()
	k := keys["fastest"]
	for size := range 3 * groupSize {
		sealed, want := testSecret.reference(block{}, randomBytes(1, size))
		iv, text, tag := split(sealed)
		for edge, guarded := range guardpage.Edges(input, size) {
			plain := guardpage.Edges(output, size)[edge]
			copy(guarded, text)
			if k.xorKeyStream(plain, guarded, iv); !bytes.Equal(plain, want) || k.tag(guarded, iv) != *tag {
				t.Fatalf("%d bytes: wrong plaintext or tag", size)
			}
			for name, k := range keys {
				clear(plain)
				if p := k.newPass(iv); p.takes(guarded) && (p.finish(plain, guarded) != *tag || !bytes.Equal(plain, want)) {
					t.Fatalf("%d bytes, %s in one pass: wrong plaintext or tag", size, name)
				}
			}
		}
	}
}

func TestKernelsDoNotAllocate(t *testing.T) {
	k := testSecret.variants()["fastest"]
	if k.stitched == nil && (k.vectorMAC == nil || k.vectorCTR == nil) {
		t.Skip("the kernels are off, and the libraries allocate")
	}
	plain := make([]byte, 5000)
	sealed := k.Seal(plain)
	if n := testing.AllocsPerRun(10, func() { k.Open(plain, sealed) }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func FuzzOpen(f *testing.F) {
	f.Add(testSecret[:], bytes.Repeat([]byte{0xff}, blockSize), randomBytes(1, 700), uint8(7))
	f.Fuzz(func(t *testing.T, key, ivBytes, text []byte, repeats uint8) {
		var s secret
		var iv block
		copy(s[:], key)
		copy(iv[:], ivBytes)
		s.check(t, s.variants(), iv, bytes.Repeat(text, 1+int(repeats%32)))
	})
}

func BenchmarkOpen(b *testing.B) {
	keys := testSecret.variants()
	for _, size := range []int{100, 2000, 64 << 10, 1536 << 10, 64 << 20} {
		plain := make([]byte, size)
		sealed := keys["library"].Seal(plain)
		for _, name := range slices.Sorted(maps.Keys(keys)) {
			b.Run(fmt.Sprintf("%d/%s", size, name), func(b *testing.B) {
				b.SetBytes(int64(size))
				for k := keys[name]; b.Loop(); {
					k.Open(plain, sealed)
				}
			})
		}
	}
}
