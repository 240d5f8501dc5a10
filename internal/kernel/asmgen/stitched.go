package main

// stitchedBlocks is how many blocks go through AES side by side.
const stitchedBlocks = 8

// stitched is Poly1305 on the integer units, interleaved with AES-256-CTR on the vector units, so that
// the two take about as long as the first alone. R8-R10 hold the accumulator, X8 the next counter in
// little-endian order, X9 its increment and X10 the byte reversal.
func stitched(f *file) {
	f.words("reverse", 0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203)
	f.words("one", 1, 0, 0, 0)
	f.function("stitchedGroups", 0, 48)
	f.op("MOVQ key+0(FP), AX")
	f.op("MOVQ state+8(FP), BX")
	f.op("MOVQ dst+16(FP), DI")
	f.op("MOVQ src_base+24(FP), SI")
	f.op("MOVQ src_len+32(FP), CX")
	f.op("MOVQ (BX), R8")
	f.op("MOVQ 8(BX), R9")
	f.op("MOVQ 16(BX), R10")
	f.op("VMOVDQU 24(BX), X8")
	f.op("VMOVDQU one<>(SB), X9")
	f.op("VMOVDQU reverse<>(SB), X10")

	f.label("group")
	f.op("TESTQ CX, CX")
	f.op("JLE done")
	cipher := narrowKeyStream()
	for i := range stitchedBlocks {
		scalarPolyBlock(f, 16*i)
		for _, instruction := range cipher[i*len(cipher)/stitchedBlocks : (i+1)*len(cipher)/stitchedBlocks] {
			f.op("%s", instruction)
		}
	}
	// Only now that the MAC has read the group may it be overwritten.
	for i := range stitchedBlocks {
		f.op("VPXOR %d(SI), X%d, X%[2]d", 16*i, i)
		f.op("VMOVDQU X%d, %d(DI)", i, 16*i)
	}
	advance(f, 16*stitchedBlocks, "group")

	f.label("done")
	f.op("MOVQ state+8(FP), BX")
	f.op("MOVQ R8, (BX)")
	f.op("MOVQ R9, 8(BX)")
	f.op("MOVQ R10, 16(BX)")
	f.op("VMOVDQU X8, 24(BX)")
	f.op("RET")
}

// narrowKeyStream returns the instructions that encrypt the next counters into the first registers.
func narrowKeyStream() (c code) {
	for round := range 15 {
		c.op("VMOVDQU %d(AX), X11", 24+16*round)
		for i := range stitchedBlocks {
			switch round {
			case 0:
				c.op("VPSHUFB X10, X8, X%d", i)
				c.op("VPADDQ X9, X8, X8")
				c.op("VPXOR X11, X%d, X%[1]d", i)
			case 14:
				c.op("VAESENCLAST X11, X%d, X%[1]d", i)
			default:
				c.op("VAESENC X11, X%d, X%[1]d", i)
			}
		}
	}
	return c
}

// scalarPolyBlock is wordSum.add of package polyaes, for a whole block.
func scalarPolyBlock(f *file, offset int) {
	f.op("MOVQ R10, BX")
	f.op("MOVQ R10, DX")
	f.op("ANDL $3, R10")
	f.op("ANDQ $-4, DX")
	f.op("SHRQ $2, BX")
	f.op("ADDQ BX, DX")
	f.op("ADDQ %d(SI), R8", offset)
	f.op("ADCQ %d(SI), R9", offset+8)
	f.op("ADCQ $1, R10")
	f.op("ADDQ R8, DX")
	f.op("ADCQ $0, R9")
	f.op("ADCQ $0, R10")

	f.op("MULXQ (AX), R8, R11")
	f.op("MULXQ 8(AX), R12, R13")
	f.op("MOVQ R9, DX")
	f.op("MULXQ 16(AX), BX, R14")
	f.op("MULXQ (AX), R9, DX")
	f.op("ADDQ BX, R8")
	f.op("ADCQ R14, R11")
	f.op("MOVQ R10, BX")
	f.op("IMULQ 16(AX), BX")
	f.op("IMULQ (AX), R10")
	f.op("ADDQ BX, R11")
	f.op("ADDQ R12, R9")
	f.op("ADCQ R13, DX")
	f.op("ADDQ R11, R9")
	f.op("ADCQ DX, R10")
}
