//go:build unix

package restore

import (
	"iter"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// segmentChunks is how much of a large file one worker hashes before it takes other work.
const segmentChunks = 16

// need is a place in a file that lacks its chunk.
type need struct {
	file   *file
	offset int64
	chunk  uint32 // its number in the file
}

func (n need) blob() repoadapter.Blob { return n.file.node.Content[n.chunk] }

// segment is some consecutive chunks of a file.
type segment struct {
	need
	chunks uint32
}

// segments cuts files into pieces of work. An empty file has one too.
func (r *restorer) segments(files []*file) []segment {
	all := make([]segment, 0, len(files))
	for _, f := range files {
		all = append(all, segment{need: need{file: f}})
		for n := range r.places(f) {
			if all[len(all)-1].chunks == segmentChunks {
				all = append(all, segment{need: n})
			}
			all[len(all)-1].chunks++
		}
	}
	return all
}

// within yields the chunks of a segment.
func (r *restorer) within(s segment) iter.Seq[need] {
	return func(yield func(need) bool) {
		for n := s.need; n.chunk < s.chunk+s.chunks && yield(n); n.chunk++ {
			n.offset += int64(r.index.Locate(n.blob()).Size)
		}
	}
}

// places yields every chunk of a file.
func (r *restorer) places(f *file) iter.Seq[need] {
	return r.within(segment{need{file: f}, uint32(len(f.node.Content))})
}
