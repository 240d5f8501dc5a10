//go:build !purego

#include "textflag.h"

// func encryptAES128(keys *roundKeys, dst, src *block)
TEXT ·encryptAES128(SB), NOSPLIT, $0-24
	MOVQ    keys+0(FP), AX
	MOVQ    dst+8(FP), DI
	MOVQ    src+16(FP), SI
	VMOVDQU (SI), X0
	VPXOR   (AX), X0, X0
	MOVL    $16, CX

round:
	VAESENC     (AX)(CX*1), X0, X0
	ADDL        $16, CX
	CMPL        CX, $160
	JB          round
	VAESENCLAST 160(AX), X0, X0
	VMOVDQU     X0, (DI)
	RET

// func subWord(word uint32) uint32
TEXT ·subWord(SB), NOSPLIT, $0-12
	MOVL             word+0(FP), AX
	VMOVD            AX, X0
	VPSHUFD          $0, X0, X0
	VAESKEYGENASSIST $0, X0, X0
	VMOVD            X0, AX
	MOVL             AX, ret+8(FP)
	RET
