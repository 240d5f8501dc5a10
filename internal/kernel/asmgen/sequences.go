package main

import "fmt"

// The registers of the sequence kernel. AX and CX are scratch; AX brings the literals' length to the copy.
const (
	seqDecoder = "BX"
	seqAddress = "SI" // of the stream's current eight bytes
	seqUnread  = "BP" // how many of their low bits
	seqWindow  = "DX" // those bytes
	seqOut     = "DI"
	seqLiteral = "R8"
	seqRecent0 = "R9"
	seqRecent1 = "R10"
	seqRecent2 = "R11"
	seqOffset  = "R15" // as decoded, and scratch once it is chosen
)

// The sequence kernel's stack.
const (
	seqLowest     = "0(SP)" // address in the stream
	seqOutStart   = "8(SP)"
	seqOutEnd     = "16(SP)"
	seqLiteralEnd = "24(SP)"
	seqMatch      = "32(SP)" // its length
	seqCount      = "40(SP)"
)

// maxStateBits is the most that the three next states take.
const maxStateBits = 9 + 9 + 8

// seqField is one of a sequence's three numbers, with the register that holds its state.
type seqField struct {
	state string
	index int
}

var (
	literalField = seqField{"R12", 0}
	offsetField  = seqField{"R13", 1}
	matchField   = seqField{"R14", 2}
)

// entry addresses a byte of the field's unzstd.state.
func (s seqField) entry(at int) string {
	return fmt.Sprintf("(sequenceDecoder_tables+%d)(%s)(%s*8)", 4096*s.index+at, seqDecoder, s.state)
}

func member(name string, index int) string {
	return fmt.Sprintf("(sequenceDecoder_%s+%d)(%s)", name, 8*index, seqDecoder)
}

// sequences decodes a block's sequences and carries each out at once. The common one takes no
// branch but the loop's: recent offsets are chosen by conditional moves, and 32 bytes are copied
// whatever the length. All else is out of line.
func sequences(f *file) {
	f.line("#include \"go_asm.h\"")
	patternTables(f)
	f.function("runSequences", 48, 9)
	enterSequences(f)
	f.op("JMP sequence")

	f.op("PCALIGN $64")
	f.label("states")
	for _, s := range []seqField{literalField, matchField, offsetField} {
		f.op("MOVBLZX %s, CX", s.entry(0))
		f.op("MOVWLZX %s, %s", s.entry(2), s.state)
		takeBits(f, "AX")
		f.op("ADDL AX, %s", s.state)
	}
	f.label("sequence")
	refill(f)
	extraBits(f, offsetField, seqOffset)
	extraBits(f, matchField, "AX")
	f.op("MOVL AX, %s", seqMatch)
	f.op("MOVBLZX %s, CX", literalField.entry(1))
	f.op("SUBQ CX, %s", seqUnread)
	f.op("CMPQ %s, $%d", seqUnread, maxStateBits)
	f.op("JL fewBits")
	f.op("SHRXQ %s, %s, AX", seqUnread, seqWindow)
	f.label("literalBits")
	f.op("BZHIL CX, AX, AX")
	f.op("ADDL %s, AX", literalField.entry(4))
	chooseOffset(f)
	copySequence(f)
	f.op("DECL %s", seqCount)
	f.op("JNZ states")
	leaveSequences(f)

	f.label("fewBits")
	f.op("ADDQ CX, %s", seqUnread)
	refill(f)
	f.op("SUBQ CX, %s", seqUnread)
	f.op("SHRXQ %s, %s, AX", seqUnread, seqWindow)
	f.op("JMP literalBits")
	longCopies(f)
}

// refill makes at least 56 bits unread. That is enough for an offset and a match length,
// or for a literal length and three states.
func refill(f *file) {
	f.op("MOVL %s, AX", seqUnread)
	f.op("SHRL $3, AX")
	f.op("LEAQ -7(%s)(AX*1), %[1]s", seqAddress)
	f.op("ORL $56, %s", seqUnread)
	f.op("CMPQ %s, %s", seqAddress, seqLowest)
	f.op("JB wrong")
	f.op("MOVQ (%s), %s", seqAddress, seqWindow)
}

// takeBits reads CX bits.
func takeBits(f *file, into string) {
	f.op("SUBQ CX, %s", seqUnread)
	f.op("SHRXQ %s, %s, %s", seqUnread, seqWindow, into)
	f.op("BZHIL CX, %s, %[1]s", into)
}

func extraBits(f *file, s seqField, into string) {
	f.op("MOVBLZX %s, CX", s.entry(1))
	takeBits(f, into)
	f.op("ADDL %s, %s", s.entry(4), into)
}

// chooseOffset moves the sequence's offset to the front of the recent ones. With no literals the
// codes -2, -1 and 0 each mean the next; 0 then stays, for the overlapping copy to sort out.
func chooseOffset(f *file) {
	f.op("MOVL %s, CX", seqOffset)
	f.op("CMPL AX, $1")
	f.op("ADCL $0, CX")
	f.op("CMOVLEQ %s, %s", seqRecent2, seqOffset)
	f.op("CMOVLMI %s, %s", seqRecent1, seqOffset)
	f.op("CMOVLPL %s, %s", seqRecent1, seqRecent2)
	f.op("CMPL CX, $-2")
	f.op("CMOVLNE %s, %s", seqRecent0, seqRecent1)
	f.op("CMOVLNE %s, %s", seqOffset, seqRecent0)
}

func enterSequences(f *file) {
	f.op("MOVQ d+0(FP), %s", seqDecoder)
	for _, s := range []seqField{literalField, offsetField, matchField} {
		f.op("MOVQ %s, %s", member("states", s.index), s.state)
	}
	for i, register := range []string{seqRecent0, seqRecent1, seqRecent2} {
		f.op("MOVQ %s, %s", member("recent", i), register)
	}
	f.op("MOVQ %s, AX", member("count", 0))
	f.op("MOVL AX, %s", seqCount)

	f.op("MOVQ %s, %s", member("left", 0), seqUnread)
	f.op("MOVQ %s, %s", seqUnread, seqAddress)
	f.op("SHRQ $3, %s", seqAddress)
	f.op("ANDL $7, %s", seqUnread)
	f.op("MOVQ %s, AX", member("stream", 0))
	f.op("ADDQ AX, %s", seqAddress)
	f.op("SUBQ $7, AX")
	f.op("MOVQ AX, %s", seqLowest)

	f.op("MOVQ %s, %s", member("dst", 0), seqOut)
	f.op("MOVQ %s, %s", seqOut, seqOutStart)
	f.op("MOVQ %s, AX", member("room", 0))
	f.op("ADDQ %s, AX", seqOut)
	f.op("MOVQ AX, %s", seqOutEnd)
	f.op("ADDQ %s, %s", member("written", 0), seqOut)

	f.op("MOVQ %s, %s", member("literals", 0), seqLiteral)
	f.op("MOVQ %s, AX", member("supply", 0))
	f.op("ADDQ %s, AX", seqLiteral)
	f.op("MOVQ AX, %s", seqLiteralEnd)
}

func leaveSequences(f *file) {
	for i, register := range []string{seqRecent0, seqRecent1, seqRecent2} {
		f.op("MOVQ %s, %s", register, member("recent", i))
	}
	f.op("SUBQ %s, %s", member("stream", 0), seqAddress)
	f.op("LEAQ (%s)(%s*8), AX", seqUnread, seqAddress)
	f.op("MOVQ AX, %s", member("left", 0))
	f.op("SUBQ %s, %s", seqOutStart, seqOut)
	f.op("MOVQ %s, %s", seqOut, member("written", 0))
	f.op("SUBQ %s, %s", member("literals", 0), seqLiteral)
	f.op("MOVQ %s, %s", seqLiteral, member("copied", 0))
	f.op("MOVB $1, ret+8(FP)")
	f.returnFromAVX()
}
