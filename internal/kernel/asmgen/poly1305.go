package main

// The registers of the Poly1305 kernel. Numbers have three limbs of 44, 44 and 42 bits, and each of
// a register's eight lanes holds a limb of a different number.
const (
	polySum     = 0  // 3 limbs
	polyLow     = 3  // 3 sums of the low 52 bits of products
	polyHigh    = 6  // 3 sums of the high bits
	polyMessage = 9  // 3 limbs
	polyFactor  = 16 // the 5 rows of polyaes.powers
	polyStride  = 21 // likewise, for the power that the sum is multiplied by
	polyRowSize = 64 * 8
)

// poly1305IFMA takes 32 blocks a turn. It multiplies each by its own power of r, and the sum so far
// by the first of those powers, so that there is one reduction for every 512 bytes.
func poly1305IFMA(f *file) {
	f.words("evenHalves", 0, 0, 2, 0, 4, 0, 6, 0, 8, 0, 10, 0, 12, 0, 14, 0)
	f.words("oddHalves", 1, 0, 3, 0, 5, 0, 7, 0, 9, 0, 11, 0, 13, 0, 15, 0)
	f.function("polyGroups", 0, 48)
	f.op("MOVQ sum+0(FP), DI")
	f.op("MOVQ factors+8(FP), BX")
	f.op("MOVQ topBits+16(FP), DX")
	f.op("MOVQ text_base+24(FP), SI")
	f.op("MOVQ text_len+32(FP), CX")
	f.op("VMOVDQU64 evenHalves<>(SB), Z28")
	f.op("VMOVDQU64 oddHalves<>(SB), Z29")
	f.op("VPTERNLOGQ $0xff, Z30, Z30, Z30")
	f.op("VPSRLQ $22, Z30, Z31") // 42 ones
	f.op("VPSRLQ $20, Z30, Z30") // 44 ones
	for i := range 3 {
		f.op("VMOVDQU64 %d(DI), Z%d", 64*i, polySum+i)
	}
	for row := range 5 {
		f.op("VPBROADCASTQ %d(BX), Z%d", polyRowSize*row, polyStride+row)
	}
	f.label("group")
	for i := polyLow; i < polyHigh+3; i++ {
		f.op("VPXOR X%d, X%[1]d, X%[1]d", i)
	}
	for vector := range 4 {
		loadEightBlocks(f, vector)
		multiplyAdd(f, polyMessage, polyFactor)
	}
	multiplyAdd(f, polySum, polyStride) // last, so that the rest overlaps the previous reduction
	reduce(f)
	f.op("ADDQ $512, SI")
	f.op("SUBQ $512, CX")
	f.op("JG group")
	for i := range 3 {
		f.op("VMOVDQU64 Z%d, %d(DI)", polySum+i, 64*i)
	}
	f.returnFromAVX()
}

// loadEightBlocks splits blocks into limbs and loads their powers.
func loadEightBlocks(f *file, vector int) {
	for half := range 2 {
		f.op("PREFETCHT0 %d(SI)", 4096+128*vector+64*half)
	}
	f.op("VMOVDQU64 %d(SI), Z12", 128*vector)
	f.op("VMOVDQU64 %d(SI), Z14", 128*vector+64)
	f.op("VMOVDQA64 Z12, Z13")
	f.op("VPERMT2Q Z14, Z28, Z12")
	f.op("VPERMT2Q Z14, Z29, Z13")
	f.op("VPANDQ Z30, Z12, Z%d", polyMessage)
	f.op("VPSRLQ $44, Z12, Z%d", polyMessage+1)
	f.op("VPSLLQ $20, Z13, Z14")
	f.op("VPTERNLOGQ $0xa8, Z30, Z14, Z%d", polyMessage+1) // OR, then mask
	f.op("VPSRLQ $24, Z13, Z%d", polyMessage+2)
	f.op("VPORQ %d(DX), Z%d, Z%[2]d", 64*vector, polyMessage+2)
	for row := range 5 {
		f.op("VMOVDQU64 %d(BX), Z%d", polyRowSize*row+64*vector, polyFactor+row)
	}
}

// multiplyAdd adds a product to the low and high sums. With limbs below 2^45 and factors below 2^49,
// a turn's 15 terms keep a low sum below 2^56 and a high one below 2^46.
func multiplyAdd(f *file, number, factor int) {
	for limb := range 3 {
		for column := range 3 {
			row := column - limb
			if row < 0 {
				row += 5 // past 2^132, which is 20 modulo the prime
			}
			f.op("VPMADD52LUQ Z%d, Z%d, Z%d", factor+row, number+limb, polyLow+column)
			f.op("VPMADD52HUQ Z%d, Z%d, Z%d", factor+row, number+limb, polyHigh+column)
		}
	}
}

// reduce carries the low and high sums into the limbs of the sum.
func reduce(f *file) {
	for i, limb := range []struct{ bits, mask int }{{44, 30}, {44, 30}, {42, 31}} {
		if i > 0 {
			f.op("VPADDQ Z12, Z%d, Z%[1]d", polyLow+i)
		}
		f.op("VPSLLQ $%d, Z%d, Z13", 52-limb.bits, polyHigh+i)
		f.op("VPSRLQ $%d, Z%d, Z12", limb.bits, polyLow+i)
		f.op("VPADDQ Z13, Z12, Z12")
		f.op("VPANDQ Z%d, Z%d, Z%d", limb.mask, polyLow+i, polySum+i)
	}
	// What passed 2^130 comes back five times.
	f.op("VPSLLQ $2, Z12, Z13")
	f.op("VPADDQ Z12, Z%d, Z%[1]d", polySum)
	f.op("VPADDQ Z13, Z%d, Z%[1]d", polySum)
	f.op("VPSRLQ $44, Z%d, Z12", polySum)
	f.op("VPANDQ Z30, Z%d, Z%[1]d", polySum)
	f.op("VPADDQ Z12, Z%d, Z%[1]d", polySum+1)
}
