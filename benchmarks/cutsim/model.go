package main

import (
	"iter"
	"math"
	"math/rand/v2"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	kib = 1 << 10
	mib = 1 << 20
)

// snapshot is a modelled one: just the chunks of each file.
type snapshot struct {
	random *rand.Rand
	chunks []struct{ stored, size uint32 }
	refs   []repoadapter.Blob
	ends   []int // of each file in refs
}

func newSnapshot(seed uint64) *snapshot { return &snapshot{random: rand.New(rand.NewPCG(seed, 0))} }

func (s *snapshot) Locate(b repoadapter.Blob) repoadapter.Location {
	return repoadapter.Location{Stored: s.chunks[b].stored, Size: s.chunks[b].size}
}

func (s *snapshot) content(file int) []repoadapter.Blob {
	if file == 0 {
		return s.refs[:s.ends[0]]
	}
	return s.refs[s.ends[file-1]:s.ends[file]]
}

// entries yields the files. Each is valid until the next.
func (s *snapshot) entries() iter.Seq[catalog.Entry] {
	return func(yield func(catalog.Entry) bool) {
		node := &repoadapter.Node{Type: repoadapter.File, Extra: &repoadapter.Extra{}}
		for file := range s.ends {
			if node.Content = s.content(file); !yield(catalog.Entry{Node: node}) {
				return
			}
		}
	}
}

func (s *snapshot) newChunk(size int64, ratio float64) repoadapter.Blob {
	const seal = 32
	s.chunks = append(s.chunks, struct{ stored, size uint32 }{uint32(float64(size)*ratio) + seal, uint32(size)})
	return repoadapter.Blob(len(s.chunks) - 1)
}

// write appends new data to the open file, in chunks as restic's chunker makes them.
func (s *snapshot) write(size int64, ratio float64) {
	for size > 0 {
		n := min(size, 512*kib+int64(s.random.ExpFloat64()*mib), 8*mib)
		s.refs, size = append(s.refs, s.newChunk(n, ratio)), size-n
	}
}

func (s *snapshot) endFile() { s.ends = append(s.ends, len(s.refs)) }

// repeat adds an earlier file again, with a share of its chunks changed.
func (s *snapshot) repeat(file int, changed float64) {
	for _, chunk := range s.content(file) {
		if l := s.Locate(chunk); s.random.Float64() < changed {
			chunk = s.newChunk(int64(l.Size), float64(l.Stored)/float64(l.Size+32))
		}
		s.refs = append(s.refs, chunk)
	}
	s.endFile()
}

func (s *snapshot) around(median, sigma float64) float64 {
	return median * math.Exp(sigma*s.random.NormFloat64())
}

// ratio is how well something compresses.
func (s *snapshot) ratio() float64 { return min(0.15+s.random.Float64(), 1) }

// tiny has distinct files of 100 to 1,000 bytes.
func (s *snapshot) tiny(files int) {
	for range files {
		s.write(100+s.random.Int64N(901), 1)
		s.endFile()
	}
}

// server has folders that differ in their number of files, those files' sizes and how well they compress.
// A tenth of the folders are slightly changed copies of earlier ones.
func (s *snapshot) server(files int) {
	for len(s.ends) < files {
		count := min(1+int(s.around(float64(files)/5000, 1.5)), files-len(s.ends))
		if len(s.ends) > count && s.random.IntN(10) == 0 {
			first := s.random.IntN(len(s.ends) - count)
			for i := range count {
				s.repeat(first+i, 0.03)
			}
			continue
		}
		median, ratio := s.around(16*kib, 2), s.ratio()
		for range count {
			s.write(int64(s.around(median, 1.5)), ratio)
			s.endFile()
		}
	}
}

// image is one file, made of stretches that compress differently. A quarter of them are zeros.
func (s *snapshot) image(size int64) {
	zeros := s.newChunk(512*kib, 0)
	for left := size; left > 0; {
		stretch := min(left, 1+int64(s.around(float64(size)/1000, 1)))
		if left -= stretch; s.random.IntN(4) > 0 {
			s.write(stretch, s.ratio())
			continue
		}
		for range stretch / (512 * kib) {
			s.refs = append(s.refs, zeros)
		}
	}
	s.endFile()
}

// clones has an image, and copies of it that differ in a hundredth of their chunks.
func (s *snapshot) clones(count int, size int64) {
	first := len(s.ends)
	s.image(size)
	for range count - 1 {
		s.repeat(first, 0.01)
	}
}
