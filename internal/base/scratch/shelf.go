package scratch

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/rand"
	"encoding/binary"
	"os"
	"slices"
	"sync"
)

const lengthBytes = 4

// Shelf keeps a record for each key. It may lose records, if the disk fails or
// is full. What reaches the disk is encrypted under a key that only this process
// has, but is not authenticated. It is safe for concurrent use.
type Shelf[K ~uint32] struct {
	mu      sync.RWMutex
	space   *Space
	starts  *Table[K, uint64] // of each record's data, which follows its length
	file    *os.File
	cipher  cipher.Block
	written uint64 // where pending starts
	pending []byte
	full    bool
}

// NewShelf returns an empty shelf.
func NewShelf[K ~uint32](space *Space) *Shelf[K] {
	return &Shelf[K]{space: space, starts: NewTable[K, uint64](space)}
}

// Put copies a record, in place of any that the key had.
func (s *Shelf[K]) Put(key K, record []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.pending) > 0 && len(s.pending)+len(record) > heapBytes && !s.full {
		s.flush()
	}
	if s.full {
		return
	}
	s.pending = binary.LittleEndian.AppendUint32(s.pending, uint32(len(record)))
	s.starts.Set(key, s.written+uint64(len(s.pending)))
	s.pending = append(s.pending, record...)
}

func (s *Shelf[K]) flush() {
	s.space.mu.Lock()
	defer s.space.mu.Unlock()
	var err error
	if s.file == nil {
		secret := make([]byte, 32)
		_, _ = rand.Read(secret)            // It never fails,
		s.cipher, _ = aes.NewCipher(secret) // nor does this for such a key.
		s.file, err = s.space.create()
	}
	if err == nil {
		s.crypt(s.pending, s.written)
		if _, err = s.file.WriteAt(s.pending, int64(s.written)); err != nil {
			s.crypt(s.pending, s.written)
		}
	}
	s.space.check(err)
	if s.full = err != nil; !s.full {
		s.written, s.pending = s.written+uint64(len(s.pending)), s.pending[:0]
		if cap(s.pending) > 2*heapBytes {
			s.pending = nil
		}
	}
}

// crypt treats the file as one stream of AES-CTR.
func (s *Shelf[K]) crypt(data []byte, offset uint64) {
	var counter, skipped [aes.BlockSize]byte
	binary.BigEndian.PutUint64(counter[8:], offset/aes.BlockSize)
	stream := cipher.NewCTR(s.cipher, counter[:])
	stream.XORKeyStream(skipped[:], skipped[:offset%aes.BlockSize])
	stream.XORKeyStream(data, data)
}

// Full tells whether Put has begun to drop records.
func (s *Shelf[K]) Full() bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.full
}

// Has tells whether the key has been given a record.
func (s *Shelf[K]) Has(key K) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.starts.Get(key) != 0
}

// Get returns a copy of the key's record, or nil.
func (s *Shelf[K]) Get(key K) []byte {
	s.mu.RLock()
	defer s.mu.RUnlock()
	start := s.starts.Get(key)
	if start == 0 {
		return nil
	} else if at := start - lengthBytes; at >= s.written {
		rest := s.pending[at-s.written:]
		return slices.Clone(rest[lengthBytes:][:binary.LittleEndian.Uint32(rest)])
	}
	if length := s.read(start-lengthBytes, lengthBytes); length != nil {
		return s.read(start, uint64(binary.LittleEndian.Uint32(length)))
	}
	return nil
}

func (s *Shelf[K]) read(offset, length uint64) []byte {
	if offset+length > s.written {
		return nil
	}
	data := make([]byte, length)
	if _, err := s.file.ReadAt(data, int64(offset)); err != nil {
		return nil
	}
	s.crypt(data, offset)
	return data
}
