//go:build !purego

package multisha

// blocksAVX512 hashes size bytes, a positive number of whole blocks, in each lane.
//
//go:noescape
func blocksAVX512(state *[8][maxLanes]uint32, data *[maxLanes]*byte, size int)

// blocksNI2, blocksNI3 and blocksNI4 do the same for so many messages, whose states are in niOrder.
//
//go:noescape
func blocksNI2(state *niStates, data *[niLanes]*byte, size int)

//go:noescape
func blocksNI3(state *niStates, data *[niLanes]*byte, size int)

//go:noescape
func blocksNI4(state *niStates, data *[niLanes]*byte, size int)
