//go:build !amd64 || purego

package polyaes

// No kernel is enabled in this build, so nothing calls these.

func polyGroups(*macSum, *uint64, *uint64, []byte) { panic("unreachable") }

func ctrVAES(*roundKeys, *counter, *byte, []byte) { panic("unreachable") }

func stitchedGroups(*stitchedKey, *stitchedState, *byte, []byte) { panic("unreachable") }

func pairedGroups(*pairedPowers, *roundKeys, *pairedSum, *counter, *byte, []byte) {
	panic("unreachable")
}

func encryptAES128(_ *roundKeys, _, _ *block) { panic("unreachable") }

func subWord(uint32) uint32 { panic("unreachable") }
