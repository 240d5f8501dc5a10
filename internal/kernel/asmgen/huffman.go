package main

import "fmt"

// huffman decodes four streams side by side, five symbols of each a turn. A stream has the address
// of its current eight bytes, and those bits that are unread at the top of a register, followed by a
// one that tells how far they have been shifted. DI is the first stream's output, CX the last one's,
// and SI the distance between two.
func huffman(f *file) {
	f.line("#include \"go_asm.h\"")
	const symbolsPerTurn = 5
	addresses, windows := []string{"R8", "R9", "R10", "R11"}, []string{"R12", "R13", "R14", "R15"}
	outputs := []string{"(DI)", "(DI)(SI*1)", "(DI)(SI*2)", "(CX)"}
	const lowest, lastTurn = "0(SP)", "8(SP)"
	left := func(stream int) string { return fmt.Sprintf("(fourStreams_left+%d)(AX)", 8*stream) }

	f.function("huffmanFour", 16, 8)
	f.op("MOVQ job+0(FP), AX")
	f.op("MOVQ fourStreams_src(AX), BX")
	f.op("SUBQ $7, BX")
	f.op("MOVQ BX, %s", lowest)
	for i, address := range addresses {
		f.op("MOVQ %s, CX", left(i))
		f.op("MOVQ CX, %s", address)
		f.op("SHRQ $3, %s", address)
		f.op("ADDQ BX, %s", address)
		f.op("ANDL $7, CX")
		f.op("MOVL $256, %s", windows[i])
		f.op("SHRQ CX, %s", windows[i])
	}
	f.op("MOVQ fourStreams_dst(AX), DI")
	f.op("MOVQ fourStreams_quarter(AX), SI")
	f.op("LEAQ (DI)(SI*2), CX")
	f.op("ADDQ SI, CX")
	f.op("MOVQ fourStreams_count(AX), BX")
	f.op("LEAQ -%d(DI)(BX*1), BX", symbolsPerTurn)
	f.op("MOVQ BX, %s", lastTurn)
	f.op("MOVQ fourStreams_shift(AX), DX")
	f.op("MOVQ fourStreams_entries(AX), BP")

	f.label("turn")
	f.op("CMPQ DI, %s", lastTurn)
	f.op("JA done")
	for i, address := range addresses {
		f.op("TZCNTQ %s, AX", windows[i])
		f.op("MOVL AX, BX")
		f.op("SHRL $3, BX")
		f.op("ANDL $7, AX")
		f.op("SUBQ BX, %s", address)
		f.op("CMPQ %s, %s", address, lowest)
		f.op("JB done") // The caller then finds the stream overdrawn.
		f.op("MOVQ (%s), BX", address)
		f.op("ORQ $1, BX")
		f.op("SHLXQ AX, BX, %s", windows[i])
	}
	for symbol := range symbolsPerTurn {
		for i, window := range windows {
			f.op("SHRXQ DX, %s, AX", window)
			f.op("MOVWLZX (BP)(AX*2), AX")
			f.op("SHLXQ AX, %s, %[1]s", window)
			f.op("MOVB AH, %d%s", symbol, outputs[i])
		}
	}
	f.op("ADDQ $%d, DI", symbolsPerTurn)
	f.op("ADDQ $%d, CX", symbolsPerTurn)
	f.op("JMP turn")

	f.label("done")
	f.op("MOVQ job+0(FP), AX")
	for i, address := range addresses {
		f.op("SUBQ %s, %s", lowest, address)
		f.op("TZCNTQ %s, BX", windows[i])
		f.op("LEAQ 8(%s*8), %[1]s", address)
		f.op("SUBQ BX, %s", address)
		f.op("MOVQ %s, %s", address, left(i))
	}
	f.op("SUBQ fourStreams_dst(AX), DI")
	f.op("MOVQ DI, fourStreams_count(AX)")
	f.op("RET")
}
