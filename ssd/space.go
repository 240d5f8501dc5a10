package ssd

const (
	blockSize    = 4096
	dirEntrySize = 128
	// segmentOverhead is the most that a segment and its map take beyond their load.
	segmentOverhead = 2 * (recordSize + blockSize + dirEntrySize)
	// maxChunk keeps offsets within 32 bits.
	maxChunk = 1 << 30
)

// load is what a chunk adds to a segment and its map.
func load(stored uint32) int64 { return int64(stored) + recordSize }

// footprint is what a file takes on disk, so that the size holds for du too.
func footprint(size int64) int64 {
	return (size+blockSize-1)/blockSize*blockSize + dirEntrySize
}

// space converts between loads and bytes on disk.
type space struct {
	size    int64
	segment int64 // the most load in a segment, unless it holds one chunk
}

func newSpace(size int64) space {
	return space{size: size, segment: min(max(size/64, min(size/8, 256<<10)), maxChunk)}
}

// cost bounds the footprint of a load from one writer, in any order: any two
// successive segments together hold more than one can.
func (s space) cost(load int64) int64 {
	if load == 0 {
		return 0
	}
	return load + (2*load/s.segment+1)*segmentOverhead
}

// capacity returns a load whose cost is at most room.
func (s space) capacity(room int64) int64 {
	share := float64(s.segment) / float64(s.segment+2*segmentOverhead)
	return max(0, int64(float64(room-segmentOverhead)*share)-1)
}

// limit is how far the stage fills. The rest is room to compact one segment.
func (s space) limit() int64 { return s.size - s.segment - 2*segmentOverhead }
