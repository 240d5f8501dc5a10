package blobtable

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"os"
	"runtime"
	"runtime/debug"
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
	lost    atomic.Bool     // the file was cut, or no longer gives what it has given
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

// read fills buf, unless a block that it touches is corrupt or the file is lost.
func (b *body) read(buf []byte, at int64) (ok bool) {
	if b.plain != nil {
		copy(buf, b.plain[at:])
		return true
	}
	end := at + int64(len(buf))
	if end > b.size || b.lost.Load() || !b.check(at/blockSize) || !b.check((end-1)/blockSize) {
		return false
	}
	s := scratches.Get().(*scratch)
	stored := s.stored[:len(buf)]
	if !b.copyMapped(stored, at) {
		if _, err := b.file.ReadAt(stored, at); err != nil {
			b.lost.Store(true)
			return false
		}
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

// copyMapped fails if the file must be read instead. Past the end of a file that was cut, a mapping
// gives zeros up to the end of the page, and then faults.
func (b *body) copyMapped(buf []byte, at int64) (ok bool) {
	if b.mapped == nil {
		return false
	}
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() { _ = recover() }()
	copy(buf, b.mapped[at:])
	return buf[len(buf)-1] != 0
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
	if _, err := b.file.ReadAt(stored, block*blockSize); errors.Is(err, io.EOF) { // It was whole when it was opened.
		b.lost.Store(true)
		return false
	} else if err != nil || crc32.Checksum(stored, castagnoli) != le.Uint32(b.sums[block*sumSize:]) {
		return false
	}
	b.checked[block/32].Or(1 << (block % 32))
	return true
}
