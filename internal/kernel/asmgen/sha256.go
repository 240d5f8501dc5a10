package main

import (
	"math"
	"math/big"
)

// sha256Tables defines the round constants, the fractions of the cube roots of the first 64 primes,
// and the shuffle that makes words big-endian.
func sha256Tables(f *file) {
	var constants []uint32
	for n := int64(2); len(constants) < 64; n++ {
		if big.NewInt(n).ProbablyPrime(0) {
			_, fraction := math.Modf(math.Cbrt(float64(n)))
			constants = append(constants, uint32(fraction*(1<<32)))
		}
	}
	f.words("k", constants...)
	f.words("byteSwap", 0x00010203, 0x04050607, 0x08090a0b, 0x0c0d0e0f)
}

// sha256Prologue starts a func(state, data, size) with those in DI, SI and CX, the round constants
// at BX, a zero offset in DX, and some aligned cache lines of stack at AX.
func sha256Prologue(f *file, name string, lines int) {
	f.function(name, 64*(lines+1), 24)
	f.op("MOVQ state+0(FP), DI")
	f.op("MOVQ data+8(FP), SI")
	f.op("MOVQ size+16(FP), CX")
	f.op("LEAQ k<>(SB), BX")
	f.op("XORL DX, DX")
	f.op("LEAQ 63(SP), AX")
	f.op("ANDQ $-64, AX")
}

// sha256AVX512 hashes 16 messages, one in each 32-bit lane. Z0-Z7 hold the state, Z8-Z11 are
// scratch, Z15 is the byte swap and Z16-Z31 are the message schedule. The schedule runs 16 rounds
// ahead, into the next block, and leaves the rounds' inputs on the stack. That gives the CPU other
// work throughout the rounds' chain of dependent steps.
func sha256AVX512(f *file) {
	sha256Tables(f)
	sha256Prologue(f, "blocksAVX512", 16)
	f.op("VBROADCASTI32X4 byteSwap<>(SB), Z15")
	for i := range 8 {
		f.op("VMOVDQU32 %d(DI), Z%d", 64*i, i)
	}
	loadEightWords(f, 0)
	loadEightWords(f, 8)
	for t := range 16 {
		storeInput(f, t)
	}
	f.label("block")
	// After the last block, it is loaded again in place of one past the end.
	f.op("LEAQ 64(DX), R10")
	f.op("CMPQ R10, CX")
	f.op("CMOVQCS R10, DX")
	for t := range 64 {
		wideRound(f, t)
		workAhead(f, t)
	}
	for i := range 8 {
		f.op("VPADDD %d(DI), Z%d, Z%[2]d", 64*i, i)
		f.op("VMOVDQU32 Z%d, %d(DI)", i, 64*i)
	}
	f.op("CMPQ R10, CX")
	f.op("JB block")
	f.returnFromAVX()
}

// workAhead is the part of the schedule that follows round t.
func workAhead(f *file, t int) {
	switch {
	case t < 48:
		wideSchedule(f, t+16)
		storeInput(f, t+16)
	case t == 48:
		loadEightWords(f, 0)
	case t == 54:
		loadEightWords(f, 8)
	case t >= 56:
		storeInput(f, 2*(t-56))
		storeInput(f, 2*(t-56)+1)
	}
}

func scheduleRegister(t int) int { return 16 + t%16 }

// loadEightWords transposes words first to first+7 of every lane's block into the schedule.
func loadEightWords(f *file, first int) {
	w := scheduleRegister(first)
	for i := range 8 {
		lane := i%4 + i/4*8 // the pairing that the last shuffle below puts in order
		f.op("MOVQ %d(SI), R8", 8*lane)
		f.op("MOVQ %d(SI), R9", 8*(lane+4))
		f.op("VMOVDQU32 %d(R8)(DX*1), Y%d", 4*first, w+i)
		f.op("VINSERTI64X4 $1, %d(R9)(DX*1), Z%d, Z%[2]d", 4*first, w+i)
		f.op("VPSHUFB Z15, Z%d, Z%[1]d", w+i)
		f.op("PREFETCHT0 256(R%d)(DX*1)", 8+first/8) // half of the lanes each time
	}
	for base := w; base < w+8; base += 4 {
		for pair := range 2 {
			f.op("VPUNPCKLDQ Z%d, Z%d, Z%d", base+2*pair+1, base+2*pair, 8+pair)
			f.op("VPUNPCKHDQ Z%d, Z%d, Z%d", base+2*pair+1, base+2*pair, 10+pair)
		}
		for pair := range 2 {
			f.op("VPUNPCKLQDQ Z%d, Z%d, Z%d", 9+2*pair, 8+2*pair, base+2*pair)
			f.op("VPUNPCKHQDQ Z%d, Z%d, Z%d", 9+2*pair, 8+2*pair, base+2*pair+1)
		}
	}
	for i := w; i < w+4; i++ {
		f.op("VMOVDQA32 Z%d, Z8", i)
		f.op("VSHUFI64X2 $0x88, Z%d, Z8, Z%d", i+4, i)
		f.op("VSHUFI64X2 $0xdd, Z%d, Z8, Z%[1]d", i+4)
	}
}

// sigma leaves in Z8 the XOR of two rotations of source and a last rotation or shift.
func sigma(f *file, source int, lastOp string, amounts [3]int) {
	f.op("VPRORD $%d, Z%d, Z8", amounts[0], source)
	f.op("VPRORD $%d, Z%d, Z9", amounts[1], source)
	f.op("%s $%d, Z%d, Z10", lastOp, amounts[2], source)
	f.op("VPTERNLOGD $%#x, Z10, Z9, Z8", xor3)
}

// wideRound is round t. The state's words change names, not registers.
func wideRound(f *file, t int) {
	word := func(i int) int { return (i - t) & 7 }
	a, d, e, h := word(0), word(3), word(4), word(7)
	f.op("VPADDD %d(AX), Z%d, Z%[2]d", t%16*64, h)
	f.op("VMOVDQA32 Z%d, Z11", e)
	f.op("VPTERNLOGD $%#x, Z%d, Z%d, Z11", choose, word(6), word(5))
	sigma(f, e, "VPRORD", [3]int{6, 11, 25})
	f.op("VPADDD Z11, Z%d, Z%[1]d", h)
	f.op("VPADDD Z8, Z%d, Z%[1]d", h)
	f.op("VPADDD Z%d, Z%d, Z%[2]d", h, d)
	f.op("VMOVDQA32 Z%d, Z11", a)
	f.op("VPTERNLOGD $%#x, Z%d, Z%d, Z11", majority, word(2), word(1))
	sigma(f, a, "VPRORD", [3]int{2, 13, 22})
	f.op("VPADDD Z11, Z%d, Z%[1]d", h)
	f.op("VPADDD Z8, Z%d, Z%[1]d", h)
}

// wideSchedule replaces schedule word t-16 with word t.
func wideSchedule(f *file, t int) {
	w := scheduleRegister(t)
	sigma(f, scheduleRegister(t-15), "VPSRLD", [3]int{7, 18, 3})
	f.op("VPADDD Z%d, Z%d, Z%[2]d", scheduleRegister(t-7), w)
	f.op("VPADDD Z8, Z%d, Z%[1]d", w)
	sigma(f, scheduleRegister(t-2), "VPSRLD", [3]int{17, 19, 10})
	f.op("VPADDD Z8, Z%d, Z%[1]d", w)
}

// storeInput leaves schedule word t plus its constant for round t.
func storeInput(f *file, t int) {
	f.op("VPADDD.BCST %d(BX), Z%d, Z11", 4*t, scheduleRegister(t))
	f.op("VMOVDQA32 Z11, %d(AX)", t%16*64)
}
