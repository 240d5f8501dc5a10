package blobtable

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"os"
	"runtime"
	"sync"
	"sync/atomic"
)

// body gives the bytes of a table, from memory, a mapping or plain reads.
type body struct {
	plain []byte // the whole of a table in memory, which needs nothing else

	file    *os.File
	mapped  []byte // nil if the file must be read
	size    int64
	cipher  cipher.Block
	sums    []byte
	checked []atomic.Uint32 // a bit for each block that matches its sum
}

// maxRead bounds one call of read.
const maxRead = 64

// scratch is on the heap anyway, since the cipher is an interface.
type scratch struct {
	counter [aes.BlockSize]byte
	stream  [maxRead + aes.BlockSize]byte
	stored  [maxRead]byte
}

var scratches = sync.Pool{New: func() any { return new(scratch) }}

func counterAt(counter []byte, at int64) []byte {
	binary.BigEndian.PutUint64(counter[8:], uint64(at)/aes.BlockSize)
	return counter
}

// read fills buf, unless a block that it touches is corrupt.
func (b *body) read(buf []byte, at int64) (ok bool) {
	if b.plain != nil {
		copy(buf, b.plain[at:])
		return true
	}
	end := at + int64(len(buf))
	if end > b.size || !b.check(at/blockSize) || !b.check((end-1)/blockSize) {
		return false
	}
	s := scratches.Get().(*scratch)
	stored, err := b.stored(s.stored[:len(buf)], at)
	if err != nil {
		// Slots of this block may be in use, and no answer is better than a wrong one. A mapping faults likewise.
		panic(fmt.Sprintf("the index has become unreadable on this machine's disk: %v; choose another --cache-dir", err))
	}
	skip := int(at % aes.BlockSize)
	for i := 0; i < skip+len(buf); i += aes.BlockSize {
		b.cipher.Encrypt(s.stream[i:], counterAt(s.counter[:], at+int64(i)))
	}
	subtle.XORBytes(buf, stored, s.stream[skip:])
	scratches.Put(s)
	runtime.KeepAlive(b) // It is unmapped when it is collected.
	return true
}

// stored returns as many encrypted bytes as buf has, in buf or in the mapping.
func (b *body) stored(buf []byte, at int64) ([]byte, error) {
	if b.mapped != nil {
		return b.mapped[at:][:len(buf)], nil
	}
	_, err := b.file.ReadAt(buf, at)
	return buf, err
}

func (b *body) check(block int64) bool {
	return b.checked[block/32].Load()&(1<<(block%32)) != 0 || b.checkFirst(block)
}

var blockBuffers = sync.Pool{New: func() any { return new([blockSize]byte) }}

// checkFirst never uses the mapping, so that a bad sector or a file that was cut is an error and no fault.
func (b *body) checkFirst(block int64) bool {
	buffer := blockBuffers.Get().(*[blockSize]byte)
	defer blockBuffers.Put(buffer)
	stored := buffer[:min(blockSize, b.size-block*blockSize)]
	if _, err := b.file.ReadAt(stored, block*blockSize); err != nil || crc32.Checksum(stored, castagnoli) != le.Uint32(b.sums[block*sumSize:]) {
		return false
	}
	b.checked[block/32].Or(1 << (block % 32))
	return true
}
