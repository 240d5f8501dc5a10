package unzstd

import "github.com/klauspost/compress/zstd"

const (
	maxBlock        = 128 << 10
	blockHeaderSize = 3
	checksumSize    = 4
)

// The kinds of block, which are also the first kinds of literals section.
const (
	kindRaw = iota
	kindRepeated
	kindCompressed
)

// frameDecoder holds what a frame's blocks pass on to each other. Here and below, false means
// that the input is wrong or unusual.
type frameDecoder struct {
	sequences sequenceDecoder
	literals  literalDecoder
}

func (d *frameDecoder) decode(dst, frame []byte) bool {
	var h zstd.Header
	if h.Decode(frame) != nil || h.Skippable || h.DictionaryID != 0 || h.HasFCS && h.FrameContentSize != uint64(len(dst)) {
		return false
	}
	d.sequences.reset()
	d.literals.reset()
	src, done := frame[h.HeaderSize:], 0
	for last := false; !last; {
		if len(src) < blockHeaderSize {
			return false
		}
		header := int(peek(src) & (1<<24 - 1))
		last, src = header&1 != 0, src[blockHeaderSize:]
		kind, size, stored := header>>1&3, header>>3, header>>3
		if kind == kindRepeated {
			stored = 1
		}
		if size > maxBlock || stored > len(src) {
			return false
		}
		var ok bool
		switch room := min(len(dst)-done, maxBlock); {
		case kind == kindCompressed:
			size, ok = d.decodeBlock(dst[:done+room], done, src[:stored])
		case size > room:
		case kind == kindRaw:
			ok = copy(dst[done:], src[:stored]) == size
		case kind == kindRepeated:
			fill(dst[done:][:size], src[0])
			ok = true
		}
		if !ok {
			return false
		}
		src, done = src[stored:], done+size
	}
	return done == len(dst) && (h.HasCheckSum && len(src) == checksumSize || !h.HasCheckSum && len(src) == 0)
}

// decodeBlock writes to dst from start on, and returns how many bytes.
func (d *frameDecoder) decodeBlock(dst []byte, start int, block []byte) (size int, ok bool) {
	literals, rest, ok := d.literals.decode(block)
	if !ok {
		return 0, false
	}
	end, literals, ok := d.sequences.decode(dst, start, literals, rest)
	if !ok || len(literals) > len(dst)-end {
		return 0, false
	}
	return end + copy(dst[end:], literals) - start, true
}

func fill(dst []byte, value byte) {
	if value == 0 || len(dst) == 0 {
		clear(dst)
		return
	}
	dst[0] = value
	for done := 1; done < len(dst); {
		done += copy(dst[done:], dst[:done])
	}
}
