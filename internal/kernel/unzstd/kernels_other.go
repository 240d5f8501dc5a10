//go:build !amd64 || purego

package unzstd

// No kernel is enabled in this build, so nothing calls these.

func huffmanFour(*fourStreams) { panic("unreachable") }

func runSequences(*sequenceDecoder) bool { panic("unreachable") }
