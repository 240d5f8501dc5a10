package unzstd

import "encoding/binary"

// The fourth kind of literals section is compressed with the previous table.
const kindTreeless = 3

type literalDecoder struct {
	table  huffmanTable
	buffer [maxBlock + copyWidth]byte
}

func (d *literalDecoder) reset() { d.table.log = 0 }

// decode returns a block's literals, with copyWidth bytes of capacity after them, and the rest of the block.
func (d *literalDecoder) decode(block []byte) (literals, rest []byte, ok bool) {
	h := parseLiteralsHeader(peek(block))
	if h.size > maxBlock || h.length+h.stored > len(block) {
		return nil, nil, false
	}
	literals, src, rest := d.buffer[:h.size], block[h.length:][:h.stored], block[h.length+h.stored:]
	switch h.kind {
	case kindRaw:
		if len(rest) >= copyWidth {
			return src, rest, true
		}
		copy(literals, src)
		return literals, rest, true
	case kindRepeated:
		fill(literals, src[0])
		return literals, rest, true
	case kindCompressed:
		src, ok = d.table.read(src)
	case kindTreeless:
		ok = d.table.log != 0
	}
	if !ok {
		return nil, nil, false
	} else if h.fourStreams {
		return literals, rest, d.decodeFour(literals, src)
	}
	b, ok := newBackwardBits(src)
	return literals, rest, ok && d.table.finish(literals, b)
}

type literalsHeader struct {
	kind, length int
	size, stored int
	fourStreams  bool
}

func parseLiteralsHeader(word uint64) literalsHeader {
	h, format := literalsHeader{kind: int(word & 3)}, word>>2&3
	if h.kind >= kindCompressed {
		width := [4]int{10, 10, 14, 18}[format]
		h.length, h.fourStreams = (4+2*width)/8, format != 0
		h.size, h.stored = int(word>>4)&(1<<width-1), int(word>>(4+width))&(1<<width-1)
		return h
	}
	h.length = [4]int{1, 2, 1, 3}[format]
	h.size = int(word&(1<<(8*h.length)-1)) >> (3 + format&1)
	if h.stored = h.size; h.kind == kindRepeated {
		h.stored = 1
	}
	return h
}

// fourStreams is the state of the Huffman kernel. The assembly knows this layout.
type fourStreams struct {
	left    [4]int // each stream's next bit, counted from the start of src
	src     *byte
	dst     *byte
	quarter int // of dst, for each stream
	count   int // of symbols that the last stream has, and then that each has given
	shift   int
	entries *uint16
}

func (d *literalDecoder) decodeFour(dst, src []byte) bool {
	const jumpTableSize = 6
	quarter := (len(dst) + 3) / 4
	if len(src) < jumpTableSize || len(dst) == 0 || 3*quarter > len(dst) {
		return false
	}
	job := fourStreams{src: &src[0], dst: &dst[0], quarter: quarter, count: len(dst) - 3*quarter,
		shift: 64 - int(d.table.log), entries: &d.table.entries[0]}
	starts := [5]int{0: jumpTableSize, 4: len(src)}
	for i := range 3 {
		starts[i+1] = starts[i] + int(binary.LittleEndian.Uint16(src[2*i:]))
	}
	if starts[3] > len(src) {
		return false
	}
	for i := range job.left {
		b, ok := newBackwardBits(src[starts[i]:starts[i+1]])
		if job.left[i] = 8*starts[i] + b.left; !ok {
			return false
		}
	}
	huffmanFour(&job)
	for i, left := range job.left {
		b := backwardBits{src[starts[i]:starts[i+1]], left - 8*starts[i]}
		if !d.table.finish(dst[i*quarter+job.count:min((i+1)*quarter, len(dst))], b) {
			return false
		}
	}
	return true
}
