package trace

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"

	"github.com/restic/chunker"

	"github.com/restic-rush/restic-rush/planner/recipe"
)

// The papers' regime: uncompressed chunks of 4 to 8 KiB on average, in containers of 4 MiB.
const (
	containerSize = 4 << 20
	minChunk      = 2 << 10
	maxChunk      = 64 << 10
	averageBits   = 12
	polynomial    = chunker.Pol(0x3DA3358B4DC173)
)

// store deduplicates files into containers, and keeps only where each chunk went.
type store struct {
	chunker    *chunker.Chunker
	buffer     []byte
	known      map[[sha256.Size]byte]uint32
	chunks     []recipe.Chunk
	containers []uint32
	open       bool // the last container takes more chunks
}

func newStore() *store {
	return &store{chunker: chunker.New(nil, polynomial), buffer: make([]byte, maxChunk), known: map[[sha256.Size]byte]uint32{}}
}

// add stores a file's new chunks and returns all of its chunks.
func (s *store) add(content []byte) ([]uint32, error) {
	s.chunker.ResetWithBoundaries(bytes.NewReader(content), polynomial, minChunk, maxChunk)
	s.chunker.SetAverageBits(averageBits)
	var refs []uint32
	for {
		chunk, err := s.chunker.Next(s.buffer)
		if errors.Is(err, io.EOF) {
			return refs, nil
		}
		if err != nil {
			return nil, err
		}
		refs = append(refs, s.addChunk(chunk.Data))
	}
}

func (s *store) addChunk(data []byte) uint32 {
	hash, size := sha256.Sum256(data), uint32(len(data))
	if id, ok := s.known[hash]; ok {
		return id
	}
	if !s.open || s.containers[len(s.containers)-1]+size > containerSize {
		s.containers, s.open = append(s.containers, 0), true
	}
	id, last := uint32(len(s.chunks)), len(s.containers)-1
	s.chunks = append(s.chunks, recipe.Chunk{Container: uint32(last), Offset: s.containers[last], Stored: size, Size: size})
	s.containers[last] += size
	s.known[hash] = id
	return id
}

// finishBackup closes the open container and returns the recipe of refs, with
// only the chunks and containers that they need.
func (s *store) finishBackup(refs []uint32) *recipe.Recipe {
	s.open = false
	r := &recipe.Recipe{}
	chunks, containers := map[uint32]uint32{}, map[uint32]uint32{}
	for _, ref := range refs {
		if _, ok := chunks[ref]; !ok {
			c := s.chunks[ref]
			if _, ok := containers[c.Container]; !ok {
				containers[c.Container] = uint32(len(r.Containers))
				r.Containers = append(r.Containers, s.containers[c.Container])
			}
			c.Container, chunks[ref] = containers[c.Container], uint32(len(r.Chunks))
			r.Chunks = append(r.Chunks, c)
		}
		r.Refs = append(r.Refs, chunks[ref])
	}
	return r
}
