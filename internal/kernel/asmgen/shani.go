package main

import "fmt"

// sha256NI interleaves the SHA instructions of two to four messages, so that each fills the others'
// latency. It needs no AVX. X0 is the rounds' implicit input, X13 and X14 are scratch, and X15 holds
// four round constants.
func sha256NI(f *file) {
	sha256Tables(f)
	for count := 2; count <= 4; count++ {
		var streams []niStream
		for i := range count {
			streams = append(streams, niStream{index: i, data: 8 + i, abef: 1 + 3*i, cdgh: 2 + 3*i, words: 3 + 3*i})
		}
		interleave(f, streams)
	}
}

// niStream names the registers of one message. words holds the newest four words of its schedule;
// the newest 16 are on the stack.
type niStream struct{ index, data, abef, cdgh, words int }

func interleave(f *file, streams []niStream) {
	sha256Prologue(f, fmt.Sprintf("blocksNI%d", len(streams)), len(streams))
	for _, s := range streams {
		f.op("MOVQ %d(SI), R%d", 8*s.index, s.data)
		f.op("MOVOU %d(DI), X%d", 32*s.index, s.abef)
		f.op("MOVOU %d(DI), X%d", 32*s.index+16, s.cdgh)
	}
	f.label("block")
	f.op("MOVOU byteSwap<>(SB), X14")
	for quad := range 16 {
		f.op("MOVOU %d(BX), X15", 16*quad)
		for _, s := range streams {
			s.nextWords(f, quad)
			s.fourRounds(f)
		}
	}
	for _, s := range streams {
		for half, register := range []int{s.abef, s.cdgh} {
			f.op("MOVOU %d(DI), X13", 32*s.index+16*half)
			f.op("PADDL X13, X%d", register)
			f.op("MOVOU X%d, %d(DI)", register, 32*s.index+16*half)
		}
	}
	f.op("ADDQ $64, DX")
	f.op("CMPQ DX, CX")
	f.op("JB block")
	f.op("RET")
}

// nextWords loads or computes four words of the schedule.
func (s niStream) nextWords(f *file, quad int) {
	slot := func(back int) int { return 64*s.index + (quad-back)%4*16 }
	if quad == 0 {
		f.op("PREFETCHT0 1024(R%d)(DX*1)", s.data)
	}
	if quad < 4 {
		f.op("MOVOU %d(R%d)(DX*1), X%d", 16*quad, s.data, s.words)
		f.op("PSHUFB X14, X%d", s.words)
	} else {
		f.op("MOVO X%d, X13", s.words)
		f.op("MOVO X%d, X14", s.words)
		f.op("MOVO %d(AX), X%d", slot(4), s.words)
		f.op("SHA256MSG1 %d(AX), X%d", slot(3), s.words)
		f.op("PALIGNR $4, %d(AX), X13", slot(2))
		f.op("PADDL X13, X%d", s.words)
		f.op("SHA256MSG2 X14, X%d", s.words)
	}
	if quad < 14 {
		f.op("MOVO X%d, %d(AX)", s.words, slot(0))
	}
}

func (s niStream) fourRounds(f *file) {
	f.op("MOVO X15, X0")
	f.op("PADDL X%d, X0", s.words)
	f.op("SHA256RNDS2 X0, X%d, X%d", s.abef, s.cdgh)
	f.op("PSHUFD $0x0e, X0, X0")
	f.op("SHA256RNDS2 X0, X%d, X%d", s.cdgh, s.abef)
}
