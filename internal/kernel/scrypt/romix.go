package scrypt

import (
	"encoding/binary"
	"fmt"
	"slices"
)

// mixLanes applies ROMix in place to each lane of input, some of them together.
func (pl plan) mixLanes(input []byte, together int) error {
	size := pl.entrySize()
	tables, release, err := allocate(together * pl.tableSize())
	if err != nil {
		return fmt.Errorf("scrypt: cannot get %d bytes of memory: %w", together*pl.tableSize(), err)
	}
	defer release()
	if pl.spare {
		defer backFromTheEnd(tables)()
	}
	zero := make([]byte, size)
	scratch := make([]byte, together*scratchEntries*size)
	defer clear(scratch)
	lanes := make([]lane, together)
	for group := range slices.Chunk(input, together*size) {
		lanes = lanes[:len(group)/size]
		for i := range lanes {
			lanes[i] = lane{n: pl.n, stride: pl.stride, zero: zero, table: tables[i*size:], pitch: together * size}
			lanes[i].start(group[i*size:][:size], scratch[i*scratchEntries*size:])
		}
		pl.mixer.run(lanes)
		for i := range lanes {
			fromDiagonals(group[i*size:][:size], lanes[i].x)
		}
	}
	return nil
}

// run steps the lanes until all are finished. They need not be at the same point.
func (m mixer) run(lanes []lane) {
	var s step
	for {
		busy := 0
		for i := range lanes {
			if l := &lanes[i]; !l.finished() {
				out, far, other := l.next()
				s.out[busy], s.far[busy], s.other[busy] = &out[0], &far[0], &other[0]
				busy++
			}
		}
		if busy == 0 {
			return
		}
		for i := busy; i < m.width; i++ { // spare vector lanes repeat the first
			s.out[i], s.far[i], s.other[i] = s.out[0], s.far[0], s.other[0]
		}
		m.blockMix(&s, len(lanes[0].x))
	}
}

// scratchEntries is enough for a step's two inputs and its output.
const scratchEntries = 3

// lane is one ROMix, as a sequence of steps out = BlockMix(far XOR other).
type lane struct {
	n, stride int
	table     []byte
	pitch     int // from one entry to the next: the lanes' tables are interleaved, so memory fills from its start
	zero      []byte
	scratch   [scratchEntries][]byte

	x       []byte // the RFC's X
	rounds  int    // n that fill the table, then n that use it
	entry   []byte // on its way to being the table entry that this round uses
	missing int    // steps until it is
}

func (l *lane) start(input, scratch []byte) {
	for i := range l.scratch {
		l.scratch[i] = scratch[i*len(input):][:len(input)]
	}
	l.x = l.stored(0)
	toDiagonals(l.x, input)
}

func (l *lane) finished() bool { return l.rounds-l.n == l.n }

// stored returns the nearest kept entry at or before an index.
func (l *lane) stored(index int) []byte { return l.table[index/l.stride*l.pitch:][:len(l.zero)] }

// spare returns scratch space that holds neither x nor entry.
func (l *lane) spare() []byte {
	for _, s := range l.scratch[1:] {
		if &s[0] != &l.x[0] && (l.entry == nil || &s[0] != &l.entry[0]) {
			return s
		}
	}
	return l.scratch[0]
}

// next returns the operands of the next step, which must be done before next is called again.
func (l *lane) next() (out, far, other []byte) {
	out = l.spare()
	if l.rounds < l.n {
		l.rounds++
		if l.rounds < l.n && l.rounds%l.stride == 0 {
			out = l.stored(l.rounds)
		}
		far, l.x = l.x, out
		return out, far, l.zero
	}
	if l.entry == nil {
		index := int(binary.LittleEndian.Uint32(l.x[len(l.x)-blockSize:])) & (l.n - 1)
		l.entry, l.missing = l.stored(index), index%l.stride
	}
	if l.missing > 0 {
		l.missing--
		far, l.entry = l.entry, out
		return out, far, l.zero
	}
	l.rounds++
	far, other = l.entry, l.x
	l.x, l.entry = out, nil
	return out, far, other
}

// Lanes keep each Salsa20 block by diagonals, the order that vectors need: place i holds word 5i mod 16.
func wordAt(place int) int { return place&^15 | place*5&15 }

func toDiagonals(dst, src []byte) {
	for place := range len(src) / 4 {
		copy(dst[4*place:], src[4*wordAt(place):][:4])
	}
}

func fromDiagonals(dst, src []byte) {
	for place := range len(src) / 4 {
		copy(dst[4*wordAt(place):], src[4*place:][:4])
	}
}
