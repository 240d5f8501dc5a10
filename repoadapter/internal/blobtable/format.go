// Package blobtable holds the entries of index files in a form that opens at once.
//
// A small table lies in memory. A large one is a file that is mapped, so the kernel can take its
// memory back. Building takes a few megabytes, and 1/16 byte for each entry.
//
// Format 1, with little-endian numbers:
//
//	entries  48 bytes each, in the order of their index files; an entry's number is its slot
//	cells    8 bytes each: a slot and the hash of its ID, sorted by the hash's first bits
//	packs    48 bytes each
//	starts   4 bytes for each value of those bits, and one more: where its cells start
//	sums     the CRC-32C of each block of the above, as stored
//	footer   JSON under AES-GCM, which also vouches for the sums
//	trailer  a salt, the lengths of body and footer, and the format's name
//
// The first four parts are the body, under AES-CTR. Both keys come from the caller's secret and the salt.
// Entries keep their order because a restore asks for them in much the same one.
package blobtable

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/binary"
	"hash/crc32"
	"math/bits"
	"slices"
)

const (
	recordSize = 48
	cellSize   = 8
	startSize  = 4
	sumSize    = 4
	blockSize  = 16 << 10
	treeFlag   = 1 << 31
	magic      = "rushidx1"
)

var (
	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

// ID names a blob or a pack.
type ID = [32]byte

// Place is where a blob is stored.
type Place struct {
	Pack           uint32
	Offset, Stored uint32
	Expanded       uint32 // 0 unless compressed
	Tree           bool
}

// Entry is one stored copy of a blob.
type Entry struct {
	ID ID
	Place
}

// Pack is what one index file tells about a pack.
type Pack struct {
	ID                 ID
	End                uint32 // of the last blob
	TreeBytes, TreeEnd uint32
	Length             uint32 // of the whole file, if it holds these blobs and no others
}

// Source is an index file. Its entries and packs follow those of the one before.
type Source struct {
	Name    string `json:"name"`
	Entries uint32 `json:"entries"`
	Packs   uint32 `json:"packs"`
	Refused int    `json:"refused,omitempty"` // entries that were left out
}

type footer struct {
	Seed    seed     `json:"seed"`
	Bits    uint     `json:"bits"`
	Entries uint32   `json:"entries"`
	Packs   uint32   `json:"packs"`
	Sources []Source `json:"sources"`
}

func (f *footer) cellsAt() int64  { return int64(f.Entries) * recordSize }
func (f *footer) packsAt() int64  { return f.cellsAt() + int64(f.Entries)*cellSize }
func (f *footer) startsAt() int64 { return f.packsAt() + int64(f.Packs)*recordSize }

type trailer struct {
	Salt         salt
	Body, Footer uint64
	Magic        [len(magic)]byte
}

// seed is secret, so that made-up IDs cannot crowd one bucket.
type seed [4]uint64

func (s *seed) hash(id *ID) uint32 {
	fold := func(a, b uint64) uint64 {
		high, low := bits.Mul64(a, b)
		return high ^ low
	}
	first := fold(le.Uint64(id[0:])^s[0], le.Uint64(id[8:])^s[1])
	second := fold(le.Uint64(id[16:])^s[2], le.Uint64(id[24:])^s[3])
	return uint32(fold(first^s[2], second^s[0]) >> 32)
}

type salt [16]byte

func (s *salt) cipher(secret []byte, use string) cipher.Block {
	key := sha256.Sum256(slices.Concat([]byte(magic+use), s[:], secret))
	block, _ := aes.NewCipher(key[:]) // It fails only on other key sizes.
	return block
}

func (s *salt) bodyCipher(secret []byte) cipher.Block { return s.cipher(secret, "body") }

// footerCipher seals one message only, so its nonce is zero.
func (s *salt) footerCipher(secret []byte) (aead cipher.AEAD, nonce []byte) {
	aead, _ = cipher.NewGCM(s.cipher(secret, "foot")) // It fails only on other block sizes.
	return aead, make([]byte, aead.NonceSize())
}

func appendRecord(to []byte, id *ID, a, b, c, d uint32) []byte {
	return le.AppendUint32(le.AppendUint32(le.AppendUint32(le.AppendUint32(append(to, id[:]...), a), b), c), d)
}

func decodePlace(b []byte) Place {
	pack := le.Uint32(b)
	return Place{Pack: pack &^ treeFlag, Tree: pack&treeFlag != 0, Offset: le.Uint32(b[4:]), Stored: le.Uint32(b[8:]), Expanded: le.Uint32(b[12:])}
}
