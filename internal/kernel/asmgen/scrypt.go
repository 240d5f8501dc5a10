package main

import "fmt"

// salsaKernel is scrypt's BlockMix for one vector width. Each 128 bits of a register belong to one
// lane, and four registers hold the diagonals of the Salsa20 matrix: 0-3, and 4-7 for a second group
// of lanes. One group is a single chain of dependent steps, which leaves most CPUs room for another.
type salsaKernel struct {
	name      string
	lanes     int // of a group
	register  string
	move, xor string
	// rotateInto XORs register 8, rotated left, into a register.
	rotateInto func(f *file, amount, target int)
	// transpose turns registers 8-11 from blocks into diagonals, or back.
	transpose func(f *file)
	groups    int
}

// The offsets of the fields of scrypt.step.
const (
	stepOut   = 0
	stepFar   = 64
	stepOther = 128
)

func scryptBlockMix(f *file) {
	for i, suffix := range []string{"", "Twice"} {
		salsaKernel{"blockMixAVX512" + suffix, 4, "Z", "VMOVDQU32", "VPXORD", rotateAVX512, transposeAVX512, 1 + i}.write(f)
		salsaKernel{"blockMixAVX2" + suffix, 2, "Y", "VMOVDQU", "VPXOR", rotateAVX2, transposeAVX2, 1 + i}.write(f)
	}
}

func (k salsaKernel) write(f *file) {
	f.function(k.name, 64*(4*k.groups+1), 16)
	f.op("LEAQ 63(SP), R8")
	f.op("ANDQ $-64, R8")
	f.op("MOVQ s+0(FP), DI")
	f.op("MOVQ size+8(FP), CX")
	f.op("LEAQ -64(CX), DX")
	for group := range k.groups {
		k.load(f, group)
		for i := range 4 {
			f.op("%s %s%d, %[2]s%[4]d", k.move, k.register, 8+i, 4*group+i)
		}
	}
	f.op("XORL DX, DX")
	f.label("prefetch")
	for lane := range k.groups * k.lanes {
		f.op("MOVQ %d(DI), AX", stepFar+8*lane)
		f.op("PREFETCHT0 (AX)(DX*1)")
	}
	f.op("ADDQ $64, DX")
	f.op("CMPQ DX, CX")
	f.op("JB prefetch")

	// Even blocks go to the first half of the output and odd ones to the second: BX and SI take turns.
	f.op("XORL DX, DX")
	f.op("XORL BX, BX")
	f.op("MOVQ CX, SI")
	f.op("SHRQ $1, SI")
	f.label("block")
	for group := range k.groups {
		k.load(f, group)
		k.absorb(f, group)
	}
	k.salsa(f)
	for group := range k.groups {
		k.store(f, group)
	}
	f.op("LEAQ 64(BX), AX")
	f.op("MOVQ SI, BX")
	f.op("MOVQ AX, SI")
	f.op("ADDQ $64, DX")
	f.op("CMPQ DX, CX")
	f.op("JB block")
	f.returnFromAVX()
}

// eachPiece loads a pointer of each of a group's lanes into AX and visits the registers that its block takes up.
func (k salsaKernel) eachPiece(f *file, field, group int, visit func(offset, register int)) {
	for lane := range k.lanes {
		f.op("MOVQ %d(DI), AX", field+8*(group*k.lanes+lane))
		for piece := range 4 / k.lanes {
			visit(32*piece, 8+piece*k.lanes+lane)
		}
	}
}

// load leaves in registers 8-11 the XOR of both inputs' blocks at offset DX.
func (k salsaKernel) load(f *file, group int) {
	k.eachPiece(f, stepFar, group, func(offset, register int) {
		f.op("%s %d(AX)(DX*1), %s%d", k.move, offset, k.register, register)
	})
	k.eachPiece(f, stepOther, group, func(offset, register int) {
		f.op("%s %d(AX)(DX*1), %s%d, %[3]s%[4]d", k.xor, offset, k.register, register)
	})
	k.transpose(f)
}

// store writes a group's state to each output at offset BX.
func (k salsaKernel) store(f *file, group int) {
	for i := range 4 {
		f.op("%s %s%d, %[2]s%[4]d", k.move, k.register, 4*group+i, 8+i)
	}
	k.transpose(f)
	k.eachPiece(f, stepOut, group, func(offset, register int) {
		f.op("%s %s%d, %d(AX)(BX*1)", k.move, k.register, register, offset)
	})
}

// onEntry is where a register of the state is kept during the rounds.
func onEntry(register int) string { return fmt.Sprintf("%d(R8)", 64*register) }

// absorb XORs registers 8-11 into a group's state.
func (k salsaKernel) absorb(f *file, group int) {
	for i := range 4 {
		f.op("%s %s%d, %[2]s%[4]d, %[2]s%[4]d", k.xor, k.register, 8+i, 4*group+i)
		f.op("%s %s%d, %s", k.move, k.register, 4*group+i, onEntry(4*group+i))
	}
}

// salsa applies Salsa20/8 to the state.
func (k salsaKernel) salsa(f *file) {
	order := [4]int{0, 1, 2, 3}
	for range 8 {
		for i, amount := range []int{7, 9, 13, 18} {
			for base := 0; base < 4*k.groups; base += 4 {
				f.op("VPADDD %s%d, %[1]s%[3]d, %[1]s8", k.register, base+order[i], base+order[(i+3)%4])
				k.rotateInto(f, amount, base+order[(i+1)%4])
			}
		}
		// Columns become rows. Register 0, the last one written, needs no shuffle.
		for i, shuffle := range []int{0x93, 0x4e, 0x39} {
			for base := 0; base < 4*k.groups; base += 4 {
				f.op("VPSHUFD $%#x, %s%d, %[2]s%[3]d", shuffle, k.register, base+order[i+1])
			}
		}
		order[1], order[3] = order[3], order[1]
	}
	for i := range 4 * k.groups {
		f.op("VPADDD %s, %s%d, %[2]s%[3]d", onEntry(i), k.register, i)
	}
}

func rotateAVX512(f *file, amount, target int) {
	f.op("VPROLD $%d, Z8, Z8", amount)
	f.op("VPXORD Z8, Z%d, Z%[1]d", target)
}

func rotateAVX2(f *file, amount, target int) {
	f.op("VPSLLD $%d, Y8, Y9", amount)
	f.op("VPSRLD $%d, Y8, Y8", 32-amount)
	f.op("VPXOR Y9, Y%d, Y%[1]d", target)
	f.op("VPXOR Y8, Y%d, Y%[1]d", target)
}

func transposeAVX512(f *file) {
	for _, pass := range [][2]int{{8, 12}, {12, 8}} {
		from, to := pass[0], pass[1]
		for pair := range 2 {
			f.op("VSHUFI64X2 $0x88, Z%d, Z%d, Z%d", from+2*pair+1, from+2*pair, to+pair)
			f.op("VSHUFI64X2 $0xdd, Z%d, Z%d, Z%d", from+2*pair+1, from+2*pair, to+2+pair)
		}
	}
}

func transposeAVX2(f *file) {
	for half := range 2 {
		f.op("VPERM2I128 $0x20, Y%d, Y%d, Y%d", 9+2*half, 8+2*half, 12+2*half)
		f.op("VPERM2I128 $0x31, Y%d, Y%d, Y%d", 9+2*half, 8+2*half, 13+2*half)
	}
	for i := range 4 {
		f.op("VMOVDQU Y%d, Y%d", 12+i, 8+i)
	}
}
