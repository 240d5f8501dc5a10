package unzstd

import "unsafe"

// How a block gives one of its tables.
const (
	modePreset = iota
	modeSingle
	modeDescribed
	modePrevious
)

// sequenceDecoder is the state of the sequence kernel. The assembly knows this layout.
type sequenceDecoder struct {
	tables [fields][maxStates]state
	states [fields]uint64
	recent [3]int // offsets
	count  int    // of sequences

	// The kernel moves left, written and copied. Those that follow each are its bounds.
	stream   *byte
	left     int // bits
	dst      *byte
	written  int
	room     int
	literals *byte
	copied   int
	supply   int

	logs  [fields]uint8
	valid [fields]bool
}

func (d *sequenceDecoder) reset() { d.recent, d.valid = [3]int{1, 4, 8}, [fields]bool{} }

// decode runs a block's sequences, which write to dst from start on. It returns where they ended,
// and the literals that they left. At least eight bytes of the frame must come before src.
func (d *sequenceDecoder) decode(dst []byte, start int, literals, src []byte) (end int, unused []byte, ok bool) {
	count, length := parseCount(peek(src))
	if count == 0 || length >= len(src) {
		return start, literals, count == 0 && length == len(src)
	}
	modes, src := src[length], src[length+1:]
	for field := range fields {
		if src, ok = d.readTable(field, modes>>(6-2*field)&3, src); !ok {
			return 0, nil, false
		}
	}
	b, ok := newBackwardBits(src)
	for field, log := range d.logs {
		d.states[field] = b.read(log)
	}
	if !ok || modes&3 != 0 || b.left < 0 {
		return 0, nil, false
	}
	d.count, d.stream, d.left = count, &src[0], b.left
	d.dst, d.written, d.room = unsafe.SliceData(dst), start, len(dst)
	d.literals, d.copied, d.supply = unsafe.SliceData(literals), 0, len(literals)
	ok = runSequences(d) && d.left == 0
	d.stream, d.dst, d.literals = nil, nil, nil
	if !ok {
		return 0, nil, false
	}
	return d.written, literals[d.copied:], true
}

func parseCount(word uint64) (count, length int) {
	switch first := int(word & 0xff); {
	case first < 0x80:
		return first, 1
	case first < 0xff:
		return (first-0x80)<<8 + int(word>>8&0xff), 2
	}
	return int(word>>8&0xffff) + 0x7f00, 3
}

func (d *sequenceDecoder) readTable(field int, mode uint8, src []byte) (rest []byte, ok bool) {
	c, table := &codes()[field], &d.tables[field]
	switch mode {
	case modePreset:
		d.logs[field] = c.presetLog
		copy(table[:], c.presetRows[:1<<c.presetLog])
	case modeSingle:
		if len(src) == 0 || int(src[0]) >= c.symbols {
			return nil, false
		}
		d.logs[field], table[0], src = 0, c.values[src[0]], src[1:]
	case modeDescribed:
		var described distribution
		if src, ok = described.read(src, c.maxLog, c.symbols); !ok {
			return nil, false
		}
		d.logs[field] = described.log
		described.build(table, &c.values)
	case modePrevious:
		return src, d.valid[field]
	}
	d.valid[field] = true
	return src, true
}
