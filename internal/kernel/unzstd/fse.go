package unzstd

import (
	"encoding/binary"
	"math/bits"
)

const (
	minTableLog = 5
	maxTableLog = 9
	maxStates   = 1 << maxTableLog
	maxSymbols  = 64
	// rare is the count of a symbol whose probability is below one state's worth.
	rare = -1
)

// state is an entry of a finite state entropy table. The assembly knows this layout:
//
//	bits  0-7   how many bits select the next state
//	bits  8-15  how many extra bits the symbol has
//	bits 16-31  the next state, less its bits
//	bits 32-63  the symbol's value, less its extra bits
type state uint64

func symbolState(extraBits uint8, value int32) state { return state(extraBits)<<8 | state(value)<<32 }

func (s state) nextBits() uint8 { return uint8(s) }
func (s state) next() uint64    { return uint64(uint16(s >> 16)) }
func (s state) value() int32    { return int32(s >> 32) }

// transitions holds the part of a state that only depends on the table's size and on the state's
// rank. A symbol's states are ranked upwards from its count.
var transitions = func() (table [maxTableLog + 1][2 * maxStates]uint32) {
	for log := minTableLog; log <= maxTableLog; log++ {
		for rank := 1; rank < 2<<log; rank++ {
			count := log + 1 - bits.Len(uint(rank))
			table[log][rank] = uint32(count) | uint32(rank<<count-1<<log)<<16
		}
	}
	return table
}()

// distribution says how many of a table's 1<<log states each symbol has.
type distribution struct {
	log     uint8
	symbols int
	counts  [maxSymbols]int16
}

// read parses a table description, and returns what follows it.
func (d *distribution) read(src []byte, maxLog uint8, symbols int) (rest []byte, ok bool) {
	if d.log, d.symbols = uint8(peek(src)&15)+minTableLog, 0; d.log > maxLog {
		return nil, false
	}
	d.counts = [maxSymbols]int16{}
	at := 4
	for left := 1 << d.log; left > 0; {
		if d.symbols >= symbols || at>>3 >= len(src) {
			return nil, false
		}
		window := int(peek(src[at>>3:]) >> (at & 7))
		// The values run from 0 to left+1, and the lowest take a bit less.
		width := bits.Len(uint(left + 1))
		half, short := 1<<((width-1)&63), 1<<(width&63)-2-left
		value := window & (half - 1)
		if value < short {
			width--
		} else if window&half != 0 {
			value += half - short
		}
		d.counts[d.symbols] = int16(value - 1)
		d.symbols++
		at += width
		left -= max(value-1, 1-value)
		for more := value == 1; more; at += 2 { // runs of unused symbols
			if at>>3 >= len(src) {
				return nil, false
			}
			run := int(peek(src[at>>3:]) >> (at & 7) & 3)
			d.symbols, more = d.symbols+run, run == 3
		}
	}
	if at > 8*len(src) {
		return nil, false
	}
	return src[(at+7)>>3:], true
}

// build fills the first 1<<log states. symbols holds each symbol's part of a state.
func (d *distribution) build(table *[maxStates]state, symbols *[maxSymbols]state) {
	var ranks [maxSymbols]uint16
	var sorted [maxStates + 8]uint8
	var spread [maxStates]uint8
	size := 1 << d.log
	common, filled := size, 0
	for symbol, count := range d.counts[:d.symbols] {
		if ranks[symbol] = uint16(count); count == rare {
			common--
			spread[common], ranks[symbol] = uint8(symbol), 1
			continue
		}
		eight := uint64(symbol) * 0x0101010101010101
		binary.LittleEndian.PutUint64(sorted[filled:], eight)
		for i := 8; i < int(count); i += 8 {
			binary.LittleEndian.PutUint64(sorted[filled+i:], eight)
		}
		filled += int(count)
	}
	step, at := size>>1+size>>3+3, 0
	for _, symbol := range sorted[:filled] {
		spread[at&(maxStates-1)] = symbol
		for at = (at + step) & (size - 1); at >= common; {
			at = (at + step) & (size - 1)
		}
	}
	transition := &transitions[d.log]
	for i, symbol := range spread[:size] {
		symbol &= maxSymbols - 1
		rank := ranks[symbol]
		ranks[symbol] = rank + 1
		table[i] = symbols[symbol] | state(transition[rank&(2*maxStates-1)])
	}
}
