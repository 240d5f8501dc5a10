package main

// The registers of the paired kernel. Numbers have five limbs of 26 bits, and each of a register's
// four lanes holds a limb of a different number.
const (
	pairedProducts = 0 // 5 sums
	pairedLow      = 5 // the halves of four blocks
	pairedHigh     = 6
	pairedLimb     = 7
	pairedScratch  = 8
	pairedMask     = 9
	pairedCipher   = 10 // 4 pairs of blocks
	pairedRoundKey = 14
	pairedCounters = 15 // the next two, in little-endian order

	pairedVectors = 8 // of four blocks, in a group
)

// paired is Poly1305 and AES-256-CTR in 256-bit registers, for processors that have VAES but no
// AVX-512. Like poly1305IFMA it multiplies each block by its own power of r, and reduces once a group.
func paired(f *file) {
	f.words("reverse", 0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203, 0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203)
	f.words("firstTwo", 0, 0, 0, 0, 1, 0, 0, 0)
	f.words("two", 2, 0, 0, 0, 2, 0, 0, 0)
	f.words("topBit", 1<<24, 0, 1<<24, 0, 1<<24, 0, 1<<24, 0)
	f.function("pairedGroups", 0, 64)
	f.op("MOVQ powers+0(FP), AX")
	f.op("MOVQ keys+8(FP), R8")
	f.op("MOVQ sum+16(FP), BX")
	f.op("MOVQ next+24(FP), DX")
	f.op("MOVQ dst+32(FP), DI")
	f.op("MOVQ src_base+40(FP), SI")
	f.op("MOVQ src_len+48(FP), CX")
	f.op("VBROADCASTI128 (DX), Y%d", pairedCounters)
	f.op("VPADDQ firstTwo<>(SB), Y%d, Y%[1]d", pairedCounters)
	f.op("VPCMPEQD Y%d, Y%[1]d, Y%[1]d", pairedMask)
	f.op("VPSRLQ $38, Y%d, Y%[1]d", pairedMask)

	f.label("group")
	for i := range 5 {
		f.op("VPXOR X%d, X%[1]d, X%[1]d", pairedProducts+i)
	}
	for vector := 0; vector < pairedVectors; vector += 2 {
		var mac code
		mac.addBlocks(vector)
		mac.addBlocks(vector + 1)
		f.weave(mac, pairedKeyStream())
		// Only now that the MAC has read these blocks may they be overwritten.
		for i := range 4 {
			f.op("VPXOR %d(SI), Y%d, Y%[2]d", 64*vector+32*i, pairedCipher+i)
			f.op("VMOVDQU Y%d, %d(DI)", pairedCipher+i, 64*vector+32*i)
		}
	}
	f.weave(foldSum(), nil)
	f.op("ADDQ $%d, SI", 64*pairedVectors)
	f.op("ADDQ $%d, DI", 64*pairedVectors)
	f.op("SUBQ $%d, CX", 64*pairedVectors)
	f.op("JG group")
	f.op("VMOVDQU X%d, (DX)", pairedCounters)
	f.returnFromAVX()
}

func pairedKeyStream() (c code) {
	for round := range 15 {
		c.op("VBROADCASTI128 %d(R8), Y%d", 16*round, pairedRoundKey)
		for register := pairedCipher; register < pairedCipher+4; register++ {
			switch round {
			case 0:
				c.op("VPSHUFB reverse<>(SB), Y%d, Y%d", pairedCounters, register)
				c.op("VPADDQ two<>(SB), Y%d, Y%[1]d", pairedCounters)
				c.op("VPXOR Y%d, Y%d, Y%[2]d", pairedRoundKey, register)
			case 14:
				c.op("VAESENCLAST Y%d, Y%d, Y%[2]d", pairedRoundKey, register)
			default:
				c.op("VAESENC Y%d, Y%d, Y%[2]d", pairedRoundKey, register)
			}
		}
	}
	return c
}

// addBlocks takes in four blocks, in the order 0, 2, 1, 3.
func (c *code) addBlocks(vector int) {
	c.op("PREFETCHT0 %d(SI)", 2048+64*vector)
	c.op("VMOVDQU %d(SI), Y%d", 64*vector, pairedHigh)
	c.op("VPUNPCKLQDQ %d(SI), Y%d, Y%d", 64*vector+32, pairedHigh, pairedLow)
	c.op("VPUNPCKHQDQ %d(SI), Y%d, Y%[2]d", 64*vector+32, pairedHigh)
	for limb := range 5 {
		switch limb {
		case 0:
			c.op("VPAND Y%d, Y%d, Y%d", pairedMask, pairedLow, pairedLimb)
		case 1:
			c.op("VPSRLQ $26, Y%d, Y%d", pairedLow, pairedLimb)
		case 2:
			c.op("VPSRLQ $52, Y%d, Y%[1]d", pairedLow)
			c.op("VPSLLQ $12, Y%d, Y%d", pairedHigh, pairedLimb)
			c.op("VPOR Y%d, Y%d, Y%[2]d", pairedLow, pairedLimb)
		case 3:
			c.op("VPSRLQ $14, Y%d, Y%d", pairedHigh, pairedLimb)
		case 4:
			c.op("VPSRLQ $40, Y%d, Y%d", pairedHigh, pairedLimb)
			c.op("VPOR topBit<>(SB), Y%d, Y%[1]d", pairedLimb)
		}
		if limb > 0 && limb < 4 {
			c.op("VPAND Y%d, Y%d, Y%[2]d", pairedMask, pairedLimb)
		}
		c.multiplyLimb(limb, vector)
	}
}

// multiplyLimb adds a limb's products with a power of polyaes.pairedPowers. With limbs below 2^27
// and factors below 2^30, a group's 45 terms keep each sum below 2^63.
func (c *code) multiplyLimb(limb, power int) {
	for column := range 5 {
		row := column - limb
		if row < 0 {
			row += 9 // past 2^130, which is 5 modulo the prime
		}
		c.op("VPMULUDQ %d(AX), Y%d, Y%d", 32*(9*power+row), pairedLimb, pairedScratch)
		c.op("VPADDQ Y%d, Y%d, Y%[2]d", pairedScratch, pairedProducts+column)
	}
}

// foldSum adds the earlier groups' sum times r^32, and carries the products into the new sum.
func foldSum() (c code) {
	for limb := range 5 {
		c.op("VMOVDQU %d(BX), Y%d", 32*limb, pairedLimb)
		c.multiplyLimb(limb, pairedVectors)
	}
	for _, limb := range []int{0, 3, 1, 4, 2, 0, 3} {
		from, to := pairedProducts+limb, pairedProducts+(limb+1)%5
		c.op("VPSRLQ $26, Y%d, Y%d", from, pairedScratch)
		c.op("VPAND Y%d, Y%d, Y%[2]d", pairedMask, from)
		c.op("VPADDQ Y%d, Y%d, Y%[2]d", pairedScratch, to)
		if limb == 4 {
			c.op("VPSLLQ $2, Y%d, Y%[1]d", pairedScratch)
			c.op("VPADDQ Y%d, Y%d, Y%[2]d", pairedScratch, to)
		}
	}
	for limb := range 5 {
		c.op("VMOVDQU Y%d, %d(BX)", pairedProducts+limb, 32*limb)
	}
	return c
}
