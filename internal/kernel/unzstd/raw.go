package unzstd

import "github.com/klauspost/compress/zstd"

// A frame's header has these lengths if it gives a size of more than a block in four bytes.
const shortHeader, longHeader = 9, 10

// RawFrame receives a frame that only wraps its content, as an encoder does with what it cannot compress.
// The content then goes straight to its place. The zero value is ready.
type RawFrame struct {
	parts   [][]byte // the frame's header, then each block's header and content
	headers []byte
	size    int
}

// Parts returns the places for the bytes of a frame, in order. It is nil unless a raw frame for dst has that length.
func (r *RawFrame) Parts(dst []byte, length int) [][]byte {
	for _, blockSize := range []int{maxBlock, maxBlock / 2} { // the second is of the fastest level
		blocks := (len(dst) + blockSize - 1) / blockSize
		header := length - len(dst) - blocks*blockHeaderSize
		if len(dst) > maxBlock && (header == shortHeader || header == longHeader) {
			r.layOut(dst, length, header, blockSize)
			return r.parts
		}
	}
	return nil
}

func (r *RawFrame) layOut(dst []byte, length, header, blockSize int) {
	r.size, r.headers = len(dst), append(r.headers[:0], make([]byte, length-len(dst))...)
	r.parts = append(r.parts[:0], r.headers[:header])
	for at := 0; at < len(dst); at, header = at+blockSize, header+blockHeaderSize {
		r.parts = append(r.parts, r.headers[header:][:blockHeaderSize], dst[at:min(at+blockSize, len(dst))])
	}
}

// Confirm tells whether the frame that has filled the parts is raw indeed, so that dst has its content.
func (r *RawFrame) Confirm() bool {
	var h zstd.Header
	if h.Decode(r.parts[0]) != nil || h.Skippable || h.HasCheckSum || h.DictionaryID != 0 ||
		h.HeaderSize != len(r.parts[0]) || !h.HasFCS || h.FrameContentSize != uint64(r.size) {
		return false
	}
	for i := 1; i < len(r.parts); i += 2 {
		want := uint64(len(r.parts[i+1]))<<3 | kindRaw<<1
		if i+2 == len(r.parts) {
			want |= 1 // the last block
		}
		if peek(r.parts[i]) != want {
			return false
		}
	}
	return true
}
