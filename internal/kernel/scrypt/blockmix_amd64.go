//go:build !purego

package scrypt

import "github.com/restic-rush/restic-rush/internal/kernel"

func vectorMixers() (enabled []mixer) {
	if kernel.Enabled(kernel.ScryptAVX512) {
		enabled = append(enabled, mixer{"avx512", 4, blockMixAVX512}, mixer{"avx512 twice", 8, blockMixAVX512Twice})
	}
	if kernel.Enabled(kernel.ScryptAVX2) {
		enabled = append(enabled, mixer{"avx2", 2, blockMixAVX2}, mixer{"avx2 twice", 4, blockMixAVX2Twice})
	}
	return enabled
}

//go:noescape
func blockMixAVX512(s *step, size int)

//go:noescape
func blockMixAVX512Twice(s *step, size int)

//go:noescape
func blockMixAVX2Twice(s *step, size int)

//go:noescape
func blockMixAVX2(s *step, size int)
