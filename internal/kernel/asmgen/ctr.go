package main

// aesCTR is AES-256 in counter mode, four blocks to a register. Z16-Z30 hold the round keys, Z8 the
// next four counters in little-endian order, Z9 their increment and Z10 the byte reversal.
func aesCTR(f *file) {
	f.words("reverse", 0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203)
	f.words("firstFour", 0, 0, 0, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3, 0, 0, 0)
	f.words("four", 4, 0, 0, 0)
	f.function("ctrVAES", 0, 48)
	f.op("MOVQ keys+0(FP), AX")
	f.op("MOVQ next+8(FP), BX")
	f.op("MOVQ dst+16(FP), DI")
	f.op("MOVQ src_base+24(FP), SI")
	f.op("MOVQ src_len+32(FP), CX")
	for round := range 15 {
		f.op("VBROADCASTI32X4 %d(AX), Z%d", 16*round, 16+round)
	}
	f.op("VBROADCASTI32X4 (BX), Z8")
	f.op("VPADDQ firstFour<>(SB), Z8, Z8")
	f.op("VBROADCASTI32X4 four<>(SB), Z9")
	f.op("VBROADCASTI32X4 reverse<>(SB), Z10")

	f.label("wide")
	f.op("CMPQ CX, $512")
	f.op("JL narrow")
	keyStream(f, 8)
	for i := range 8 {
		f.op("VPXORQ %d(SI), Z%d, Z%[2]d", 64*i, i)
	}
	for i := range 8 {
		f.op("VMOVDQU64 Z%d, %d(DI)", i, 64*i)
	}
	advance(f, 512, "wide")

	f.label("narrow")
	f.op("TESTQ CX, CX")
	f.op("JLE done")
	f.op("MOVL $64, DX")
	f.op("CMPQ CX, DX")
	f.op("CMOVQLT CX, DX")
	f.op("MOVQ $-1, AX")
	f.op("BZHIQ DX, AX, AX")
	f.op("KMOVQ AX, K1")
	keyStream(f, 1)
	f.op("VMOVDQU8.Z (SI), K1, Z1")
	f.op("VPXORQ Z1, Z0, Z0")
	f.op("VMOVDQU8 Z0, K1, (DI)")
	advance(f, 64, "narrow")

	f.label("done")
	f.returnFromAVX()
}

// keyStream encrypts the next counters into the first registers.
func keyStream(f *file, registers int) {
	for i := range registers {
		f.op("VPSHUFB Z10, Z8, Z%d", i)
		f.op("VPADDQ Z9, Z8, Z8")
		f.op("VPXORQ Z16, Z%d, Z%[1]d", i)
	}
	for round := 1; round < 15; round++ {
		instruction := "VAESENC"
		if round == 14 {
			instruction = "VAESENCLAST"
		}
		for i := range registers {
			f.op("%s Z%d, Z%d, Z%[3]d", instruction, 16+round, i)
		}
	}
}

func advance(f *file, size int, loop string) {
	f.op("ADDQ $%d, SI", size)
	f.op("ADDQ $%d, DI", size)
	f.op("SUBQ $%d, CX", size)
	f.op("JMP %s", loop)
}
