//go:build !purego

package kernel

import "golang.org/x/sys/cpu"

func supported(name Name) bool {
	x86 := &cpu.X86
	avx512 := x86.HasAVX512F && x86.HasAVX512BW && x86.HasAVX512VL
	shaAndMore, vaesAndMore := extendedFeatures()
	switch name {
	case SHA256AVX512, ScryptAVX512:
		return avx512
	case SHA256NI:
		return x86.HasSSSE3 && shaAndMore&(1<<29) != 0
	case ScryptAVX2:
		return x86.HasAVX2
	case Poly1305IFMA:
		return avx512 && x86.HasAVX512IFMA && x86.HasAES
	case AESVAES:
		return avx512 && x86.HasAVX512VAES && x86.HasAES && x86.HasBMI2
	case PolyAESNI:
		return x86.HasAVX && x86.HasAES && x86.HasBMI2
	case PolyVAES:
		return x86.HasAVX2 && vaesAndMore&(1<<9) != 0
	case ZstdAVX2:
		return x86.HasAVX2 && x86.HasBMI1 && x86.HasBMI2
	}
	return false
}

// extendedFeatures returns CPUID's leaf 7. x/sys/cpu has no flag for SHA, nor for VAES without AVX-512.
func extendedFeatures() (ebx, ecx uint32)
