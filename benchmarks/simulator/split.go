package simulator

import (
	"slices"

	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

// Split is how a schedule uses memory at one point of the output, in stored bytes.
type Split struct {
	Output int64 `json:"output"` // bytes written before this point
	// Assembly holds the chunks that an assembly area as large as the whole
	// budget would hold too: those next used within that many bytes of output.
	Assembly int64 `json:"assembly"`
	// Cache holds the chunks that wait for longer.
	Cache int64 `json:"cache"`
}

// MemorySplit samples an ordered schedule of r, made for memory bytes, at up to
// the given number of points spread evenly over the output.
func MemorySplit(r *recipe.Recipe, s *planner.Schedule, memory int64, points int) []Split {
	offsets := make([]int64, len(r.Refs)+1)
	for p, ref := range r.Refs {
		offsets[p+1] = offsets[p] + int64(r.Chunks[ref].Size)
	}
	positions := samplePositions(offsets, points)
	splits := make([]Split, len(positions))
	for i, p := range positions {
		splits[i].Output = offsets[p]
	}
	for read := range s.Reads() {
		first, _ := slices.BinarySearch(positions, read.Due)
		for _, d := range read.Deliveries {
			stored, i := int64(r.Chunks[d.Chunk].Stored), first
			for _, next := range d.Later {
				for ; i < len(positions) && positions[i] <= next; i++ {
					if next == positions[i] || offsets[next+1]-splits[i].Output <= memory {
						splits[i].Assembly += stored
					} else {
						splits[i].Cache += stored
					}
				}
			}
		}
	}
	return splits
}

func samplePositions(offsets []int64, points int) []uint32 {
	var positions []uint32
	last := len(offsets) - 1
	for i := range points {
		p, _ := slices.BinarySearch(offsets, int64(float64(offsets[last])*float64(i)/float64(points)))
		if p < last {
			positions = append(positions, uint32(p))
		}
	}
	return slices.Compact(positions)
}
