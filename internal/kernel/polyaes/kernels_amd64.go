//go:build !purego

package polyaes

// polyGroups adds text, one or more whole groups, to sum. factors points into the first row of a
// powers, and topBits into the table of that name.
//
//go:noescape
func polyGroups(sum *macSum, factors, topBits *uint64, text []byte)

// ctrVAES XORs src with the AES-256 key stream from next on, whose low half must not wrap.
//
//go:noescape
func ctrVAES(keys *roundKeys, next *counter, dst *byte, src []byte)

// stitchedGroups adds src, a multiple of stitchedSize, to the state's sum, and XORs it with the key stream.
//
//go:noescape
func stitchedGroups(key *stitchedKey, state *stitchedState, dst *byte, src []byte)

// pairedGroups is stitchedGroups for one or more whole groups. The counter's low half must not wrap.
//
//go:noescape
func pairedGroups(powers *pairedPowers, keys *roundKeys, sum *pairedSum, next *counter, dst *byte, src []byte)

// encryptAES128 stands in for cipher.Block, which would move dst to the heap.
//
//go:noescape
func encryptAES128(keys *roundKeys, dst, src *block)

// subWord applies the AES S-box to each byte, without a table.
func subWord(word uint32) uint32
