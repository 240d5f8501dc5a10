package unzstd

import (
	"slices"
	"sync"
)

// The fields of a sequence, in the order of their tables in a block.
const (
	literalLength = iota
	offset
	matchLength
	fields
)

// code is how one field is coded: the tables of RFC 8878, section 3.1.1.3.2.
type code struct {
	maxLog     uint8
	symbols    int
	values     [maxSymbols]state
	presetLog  uint8
	presetRows [maxStates]state
}

var codes = sync.OnceValue(func() *[fields]code {
	const longestOffset = 30 // so that every value is an int32
	var offsetBits []uint8
	for count := range uint8(longestOffset + 1) {
		offsetBits = append(offsetBits, count)
	}
	ones, rares := func(n int) []int16 { return slices.Repeat([]int16{1}, n) }, func(n int) []int16 { return slices.Repeat([]int16{rare}, n) }
	return &[fields]code{
		literalLength: newCode(9, 0, append(make([]uint8, 16), 1, 1, 1, 1, 2, 2, 3, 3, 4, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16),
			6, []int16{4, 3, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 2, 1, 1, 1, 2, 2, 2, 2, 2, 2, 2, 2, 2, 3, 2}, ones(5), rares(4)),
		// Three is taken off in advance, so the values -2, -1 and 0 stand for recent offsets.
		offset: newCode(8, 1-3, offsetBits, 5, ones(6), []int16{2, 2, 2}, ones(15), rares(5)),
		matchLength: newCode(9, 3, append(make([]uint8, 32), 1, 1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16),
			6, []int16{1, 4, 3, 2, 2, 2, 2, 2, 2}, ones(37), rares(7)),
	}
})

// newCode gives each symbol the values after those of the one before.
func newCode(maxLog uint8, value int32, extraBits []uint8, presetLog uint8, presetCounts ...[]int16) code {
	c := code{maxLog: maxLog, symbols: len(extraBits), presetLog: presetLog}
	for symbol, count := range extraBits {
		c.values[symbol] = symbolState(count, value)
		value += 1 << count
	}
	preset := distribution{log: presetLog}
	preset.symbols = copy(preset.counts[:], slices.Concat(presetCounts...))
	preset.build(&c.presetRows, &c.values)
	return c
}
