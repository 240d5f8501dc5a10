// Package kernel says which vector kernels may run. Its subpackages hold the kernels, each with a
// library or plain Go fallback that gives the same bytes.
//
// A kernel runs if the CPU supports it, the build has no purego tag, and its name is not in the
// comma-separated list RESTIC_RUSH_DISABLE_KERNELS. The name "all" stands for every kernel.
package kernel

import (
	"os"
	"slices"
	"strings"
)

//go:generate go run ./asmgen

// Name identifies a kernel.
type Name string

// The kernels.
const (
	SHA256AVX512 Name = "sha256-avx512"
	SHA256NI     Name = "sha256-ni"
	ScryptAVX512 Name = "scrypt-avx512"
	ScryptAVX2   Name = "scrypt-avx2"
	Poly1305IFMA Name = "poly1305-ifma"
	AESVAES      Name = "aes-vaes"
	PolyAESNI    Name = "poly1305-aes-ni"
	PolyVAES     Name = "poly1305-vaes"
	ZstdAVX2     Name = "zstd-avx2"
)

// Enabled reports whether the kernel may run. It may be slow: ask once.
func Enabled(name Name) bool {
	disabled := strings.Split(os.Getenv("RESTIC_RUSH_DISABLE_KERNELS"), ",")
	return !slices.Contains(disabled, "all") && !slices.Contains(disabled, string(name)) && supported(name)
}
