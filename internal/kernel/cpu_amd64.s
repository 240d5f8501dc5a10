//go:build !purego

#include "textflag.h"

TEXT ·extendedFeatures(SB), NOSPLIT, $0-8
	MOVL $0, ebx+0(FP)
	MOVL $0, ecx+4(FP)
	XORL AX, AX
	CPUID
	CMPL AX, $7
	JB   done
	MOVL $7, AX
	XORL CX, CX
	CPUID
	MOVL BX, ebx+0(FP)
	MOVL CX, ecx+4(FP)

done:
	RET
