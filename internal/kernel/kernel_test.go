package kernel

import "testing"

func TestEachKernelTurnsOffAlone(t *testing.T) {
	names := []Name{SHA256AVX512, SHA256NI, ScryptAVX512, ScryptAVX2, Poly1305IFMA, AESVAES, PolyAESNI, PolyVAES, ZstdAVX2}
	for _, off := range append(names, "all", "") {
		t.Setenv("RESTIC_RUSH_DISABLE_KERNELS", "other,"+string(off))
		for _, name := range names {
			if want := supported(name) && name != off && off != "all"; Enabled(name) != want {
				t.Errorf("with %q off, %s is enabled: %v", off, name, !want)
			}
		}
	}
}
