//go:build unix

package content

import (
	"crypto/sha256"
	"io"
	"iter"
	"slices"
	"sync"

	"github.com/restic-rush/restic-rush/internal/target/reuse"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// segmentChunks is how much of a large file one worker hashes before it takes other work.
const segmentChunks = 16

// Chunks lays files out as the index has their chunks.
type Chunks struct{ *repoadapter.Index }

func (c Chunks) size(blob repoadapter.Blob) int64 { return int64(c.Locate(blob).Size) }

// Total is the size of some content.
func (c Chunks) Total(content []repoadapter.Blob) (size int64) {
	for _, blob := range content {
		size += c.size(blob)
	}
	return size
}

// zeroChunk is what the chunker cuts any long run of zeros into.
var zeroChunk = sync.OnceValue(func() repoadapter.ID { return sha256.Sum256(make([]byte, reuse.MinChunk)) })

func (c Chunks) isZeros(blob repoadapter.Blob) bool {
	return c.size(blob) == reuse.MinChunk && c.ID(blob) == zeroChunk()
}

// need is a place in a file that lacks its chunk.
type need struct {
	file   *File
	offset int64
	chunk  uint32 // its number in the file
}

func (n need) blob() repoadapter.Blob { return n.file.Node.Content[n.chunk] }

// segment is some consecutive chunks of a file.
type segment struct {
	need
	chunks uint32
}

// segments cuts files into pieces of work. An empty file has one too.
func (c Chunks) segments(files []*File) []segment {
	all := make([]segment, 0, len(files))
	for _, f := range files {
		all = append(all, segment{need: f.first()})
		for n := range c.places(f) {
			if all[len(all)-1].chunks == segmentChunks {
				all = append(all, segment{need: n})
			}
			all[len(all)-1].chunks++
		}
	}
	return all
}

// within yields the chunks of a segment.
func (c Chunks) within(s segment) iter.Seq[need] {
	return func(yield func(need) bool) {
		for n := s.need; n.chunk < s.chunk+s.chunks && yield(n); n.chunk++ {
			n.offset += c.size(n.blob())
		}
	}
}

// places yields every chunk of a file.
func (c Chunks) places(f *File) iter.Seq[need] {
	return c.within(segment{f.first(), uint32(len(f.Node.Content))})
}

// Likeness is how a file stands to some content.
type Likeness int

// Partial is the content with some chunks not written, or not in full.
const (
	Different Likeness = iota
	Partial
	Equal
)

// likeness reads a file of this size on one core, which suits the odd file that is in doubt.
func (c Chunks) likeness(file io.ReaderAt, size int64, content []repoadapter.Blob) (Likeness, error) {
	result := Equal
	var offset int64
	var buffer []byte
	for _, blob := range content {
		length := c.size(blob)
		buffer = slices.Grow(buffer[:0], int(length))[:max(min(length, size-offset), 0)]
		if _, err := file.ReadAt(buffer, offset); err != nil {
			return Different, err
		}
		if offset += length; sha256.Sum256(buffer) == c.ID(blob) {
			continue
		}
		// A write that is cut short ends at a page, and so do a cache's losses.
		cutShort := offset > size && (len(buffer) == 0 || size%sparseBlock == 0 || size == offset-length)
		if !cutShort && !hasZeroPage(buffer, offset-length) {
			return Different, nil
		}
		result = Partial
	}
	if size > offset {
		return Different, nil
	}
	return result, nil
}
