//go:build !amd64 || purego

package multisha

// No kernel is enabled in this build, so nothing calls these.

func blocksAVX512(*[8][maxLanes]uint32, *[maxLanes]*byte, int) { panic("unreachable") }

func blocksNI2(*niStates, *[niLanes]*byte, int) { panic("unreachable") }

func blocksNI3(*niStates, *[niLanes]*byte, int) { panic("unreachable") }

func blocksNI4(*niStates, *[niLanes]*byte, int) { panic("unreachable") }
