package disk

import "unsafe"

const (
	// Block is the unit of a direct write, in the file and in memory.
	Block = 4096
	// LeastDirect is the smallest write that is worth a wait for the disk.
	LeastDirect = 256 << 10
)

// Skew is where in buf data should start for a write at offset, which then needs no copy. It is less than Block.
func Skew(buf []byte, offset int64) int {
	return int((uintptr(offset) - uintptr(unsafe.Pointer(unsafe.SliceData(buf)))) % Block)
}
