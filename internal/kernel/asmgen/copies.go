package main

// copySequence carries out a decoded sequence. It leaves for longCopies unless both its parts fit a register.
func copySequence(f *file) {
	f.op("VMOVDQU (%s), Y0", seqLiteral)
	f.op("VMOVDQU Y0, (%s)", seqOut)
	f.op("ADDQ AX, %s", seqLiteral)
	f.op("ADDQ AX, %s", seqOut)
	f.op("CMPQ %s, %s", seqLiteral, seqLiteralEnd)
	f.op("JA wrong")
	f.op("CMPL AX, $32")
	f.op("JA longLiterals")

	f.label("match")
	f.op("MOVL %s, CX", seqMatch)
	f.op("MOVQ %s, AX", seqOut)
	f.op("SUBQ %s, AX", seqRecent0)
	f.op("CMPQ AX, %s", seqOutStart)
	f.op("JL wrong")
	f.op("CMPL CX, %s", seqRecent0)
	f.op("JA overlap")
	f.op("VMOVDQU (AX), Y0")
	f.op("VMOVDQU Y0, (%s)", seqOut)
	f.op("CMPL CX, $32")
	f.op("JA longMatch")
	f.op("ADDQ CX, %s", seqOut)
	f.op("CMPQ %s, %s", seqOut, seqOutEnd)
	f.op("JA wrong")
	f.label("copied")
}

// claimMatch moves the output past the match, and leaves its length negated in CX.
func claimMatch(f *file) {
	f.op("ADDQ CX, %s", seqOut)
	f.op("CMPQ %s, %s", seqOut, seqOutEnd)
	f.op("JA wrong")
	f.op("NEGQ CX")
}

// copyRest copies the bytes before two ends, as many as the counter is below zero.
func copyRest(f *file, loop, from, counter, then string) {
	f.label(loop)
	f.op("VMOVDQU (%s)(%s*1), Y0", from, counter)
	f.op("VMOVDQU Y0, (%s)(%s*1)", seqOut, counter)
	f.op("ADDQ $32, %s", counter)
	f.op("JL %s", loop)
	f.op("JMP %s", then)
}

func longCopies(f *file) {
	f.label("longLiterals")
	f.op("CMPQ %s, %s", seqOut, seqOutEnd)
	f.op("JA wrong")
	f.op("MOVL $32, CX")
	f.op("SUBQ AX, CX")
	copyRest(f, "moreLiterals", seqLiteral, "CX", "match")

	f.label("longMatch")
	f.op("ADDQ CX, AX")
	claimMatch(f)
	f.op("ADDQ $32, CX")
	copyRest(f, "moreMatch", "AX", "CX", "copied")

	// A match that overlaps itself repeats a pattern, which is loaded once if it fits a register.
	f.label("overlap")
	f.op("TESTL %s, %[1]s", seqRecent0)
	f.op("JZ lastButOne")
	f.op("VMOVDQU (AX), Y0")
	f.op("CMPL %s, $32", seqRecent0)
	f.op("JBE pattern")
	f.op("VMOVDQU Y0, (%s)", seqOut)
	f.op("JMP longMatch")
	f.label("pattern")
	claimMatch(f)
	f.op("MOVL %s, AX", seqRecent0)
	f.op("CMPL AX, $16")
	f.op("JA morePattern")
	f.op("VINSERTI128 $1, X0, Y0, Y0")
	f.op("LEAQ repeat<>(SB), %s", seqOffset)
	f.op("SHLL $5, AX")
	f.op("VPSHUFB -32(%s)(AX*1), Y0, Y0", seqOffset)
	f.op("LEAQ stride<>(SB), AX")
	f.op("MOVL -4(AX)(%s*4), AX", seqRecent0)
	f.label("morePattern")
	f.op("VMOVDQU Y0, (%s)(CX*1)", seqOut)
	f.op("ADDQ AX, CX")
	f.op("JL morePattern")
	f.op("JMP copied")

	f.label("lastButOne")
	f.op("MOVL %s, %s", seqRecent1, seqRecent0)
	f.op("DECL %s", seqRecent0)
	f.op("JNZ match")
	f.label("wrong")
	f.op("MOVB $0, ret+8(FP)")
	f.returnFromAVX()
}

// patternTables holds, for the periods 1 to 16, the shuffle that repeats a pattern through
// 32 bytes, and how many of those are whole periods.
func patternTables(f *file) {
	var shuffles, strides []uint32
	for period := uint32(1); period <= 16; period++ {
		for at := uint32(0); at < 32; at += 4 {
			shuffles = append(shuffles, at%period|(at+1)%period<<8|(at+2)%period<<16|(at+3)%period<<24)
		}
		strides = append(strides, 32-32%period)
	}
	f.words("repeat", shuffles...)
	f.words("stride", strides...)
}
