//go:build !purego

package unzstd

// huffmanFour decodes all but the last few symbols of four streams. It reads up to seven bytes
// before src, and stops early rather than go further back.
//
//go:noescape
func huffmanFour(job *fourStreams)

// runSequences decodes and carries out d.count sequences, and is false if one is out of bounds.
// It reads up to seven bytes before the stream and copyWidth after the literals, and writes up to Slack after dst.
//
//go:noescape
func runSequences(d *sequenceDecoder) bool
