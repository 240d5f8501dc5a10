package unzstd

import (
	"encoding/binary"
	"math/bits"
	"unsafe"
)

const (
	maxCodeBits  = 11
	maxWeightLog = 6
)

// huffmanTable maps the next bits of a stream to a code's length, with its symbol in the high byte.
type huffmanTable struct {
	entries [1<<maxCodeBits + 4]uint16 // they are written four at a time
	log     uint8                      // 0 until a table has been read

	weights     [256]uint8
	weightTable [maxStates]state
	groups      [16][256]uint8 // each weight's symbols, in order
}

var weightSymbols = func() (symbols [maxSymbols]state) {
	for weight := range symbols {
		symbols[weight] = symbolState(0, int32(weight))
	}
	return symbols
}()

// read parses a tree description, and returns what follows it.
func (t *huffmanTable) read(src []byte) (rest []byte, ok bool) {
	if len(src) == 0 {
		return nil, false
	}
	const firstDirect = 128
	header, src := int(src[0]), src[1:]
	count, size := header-(firstDirect-1), header
	if header >= firstDirect {
		size = (count + 1) / 2
	}
	if size > len(src) {
		return nil, false
	}
	if header >= firstDirect {
		for i, pair := range src[:size] {
			t.weights[2*i], t.weights[2*i+1] = pair>>4, pair&15
		}
	} else if count, ok = t.decodeWeights(src[:size]); !ok {
		return nil, false
	}
	return src[size:], t.build(count)
}

// decodeWeights runs two states in turn over one stream, until it is overdrawn.
func (t *huffmanTable) decodeWeights(src []byte) (count int, ok bool) {
	var d distribution
	if src, ok = d.read(src, maxWeightLog, maxCodeBits+1); !ok {
		return 0, false
	}
	table := &t.weightTable
	d.build(table, &weightSymbols)
	b, ok := newBackwardBits(src)
	now, then := table[b.read(d.log)], table[b.read(d.log)]
	if !ok || b.left < 0 {
		return 0, false
	}
	for count < len(t.weights)-2 {
		window, left := b.window(), b.left
		for end := min(count+windowBits/maxWeightLog, len(t.weights)-2); count < end; {
			t.weights[uint8(count)] = uint8(now.value())
			count++
			width := now.nextBits() & 63
			if left -= int(width); left < 0 {
				t.weights[count] = uint8(then.value())
				return count + 1, true
			}
			now, then = then, table[(now.next()+window>>1>>(63-width))&(maxStates-1)]
			window <<= width
		}
		b.left = left
	}
	return 0, false
}

// build takes the weights of all symbols but the last, whose own completes the tree.
func (t *huffmanTable) build(count int) bool {
	groups := &t.groups
	var sizes [16]uint8
	for symbol, weight := range t.weights[:count] {
		size := sizes[weight&15]
		groups[weight&15][size], sizes[weight&15] = uint8(symbol), size+1
	}
	total := 0
	for i, size := range sizes[1:] {
		total += int(size) << i
	}
	log := bits.Len(uint(total))
	missing := uint(1<<log - total)
	if total == 0 || log > maxCodeBits || missing&(missing-1) != 0 {
		return false
	}
	t.log = uint8(log)
	entries := unsafe.Slice((*byte)(unsafe.Pointer(&t.entries)), unsafe.Sizeof(t.entries))
	for weight := 1; weight <= log; weight++ {
		group := groups[weight][:sizes[weight]]
		if weight == bits.Len(missing) {
			group = append(group, uint8(count))
		}
		span := 1 << weight // in bytes
		for _, symbol := range group {
			four := (uint64(symbol)<<8 | uint64(log+1-weight)) * 0x0001000100010001
			for at := 0; at < span; at += 8 {
				binary.NativeEndian.PutUint64(entries[at:], four)
			}
			entries = entries[span:]
		}
	}
	return true
}

// finish decodes the rest of a stream, which must end with dst.
func (t *huffmanTable) finish(dst []byte, b backwardBits) bool {
	shift := (64 - t.log) & 63
	for len(dst) > 0 {
		window, some := b.window(), dst[:min(len(dst), windowBits/maxCodeBits)]
		for i := range some {
			entry := t.entries[window>>shift&(1<<maxCodeBits-1)]
			some[i] = uint8(entry >> 8)
			window <<= entry & 63
			b.left -= int(entry & 63)
		}
		dst = dst[len(some):]
	}
	return b.left == 0
}
