// Package reuse finds wanted chunks in local files, wherever they have moved.
//
// It cuts a file with the repository's own chunker. After a hit it tries the
// chunk that follows in the snapshot, which takes a hash but no chunking.
package reuse

import (
	"context"
	"crypto/sha256"
	"io"

	"github.com/restic/chunker"
)

const (
	// MinChunk is the size up to which a file is a single chunk.
	MinChunk = chunker.MinSize
	// MaxChunk is the size of the buffer that Scan needs.
	MaxChunk = chunker.MaxSize
	// patience is how far a scan goes on without a hit.
	patience = 16 << 20
)

// Chunk is a piece of content.
type Chunk struct {
	ID   [32]byte
	Size uint32
}

// Meet is told of each chunk of a file. It says whether the snapshot has it, and
// which chunk follows it there, if any.
type Meet func(id [32]byte, offset int64) (known bool, next Chunk)

// Scanner serves one goroutine.
type Scanner struct {
	polynomial chunker.Pol
	chunker    *chunker.Chunker
	buf        []byte
}

// NewScanner returns nil if the polynomial is not one that restic would use.
func NewScanner(polynomial uint64, buf []byte) *Scanner {
	if chunker.Pol(polynomial).Deg() != 53 {
		return nil
	}
	return &Scanner{polynomial: chunker.Pol(polynomial), buf: buf}
}

// Scan meets the chunks that start between from and to, in a file of this size.
// It gives up after a long stretch without a hit, and returns the bytes read in vain.
func (s *Scanner) Scan(ctx context.Context, file io.ReaderAt, size, from, to int64, meet Meet) (wasted int64) {
	var next Chunk
	cutting := false // the chunker stands at offset
	for offset, dry := from, int64(0); offset < min(to, size) && dry < patience && ctx.Err() == nil; {
		chunk := next
		if s.holds(file, offset, next) {
			cutting = false
		} else {
			if !cutting {
				s.start(io.NewSectionReader(file, offset, size-offset))
			}
			cut, err := s.chunker.Next(s.buf)
			if err != nil {
				break
			}
			chunk, cutting = Chunk{sha256.Sum256(cut.Data), uint32(cut.Length)}, true
		}
		var known bool
		if known, next = meet(chunk.ID, offset); known {
			dry = 0
		} else {
			dry, wasted = dry+int64(chunk.Size), wasted+int64(chunk.Size)
		}
		offset += int64(chunk.Size)
	}
	return wasted
}

func (s *Scanner) holds(file io.ReaderAt, offset int64, c Chunk) bool {
	if c.Size == 0 || int(c.Size) > len(s.buf) {
		return false
	}
	n, _ := file.ReadAt(s.buf[:c.Size], offset)
	return n == int(c.Size) && sha256.Sum256(s.buf[:n]) == c.ID
}

func (s *Scanner) start(content io.Reader) {
	if s.chunker == nil {
		s.chunker = chunker.New(content, s.polynomial)
	} else {
		s.chunker.Reset(content, s.polynomial)
	}
}
