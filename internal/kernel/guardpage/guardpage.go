// Package guardpage gives tests memory that makes a kernel crash if it strays outside its buffer.
package guardpage

// Edges returns the first and the last size bytes of memory, each of which touches a guard.
func Edges(memory []byte, size int) [2][]byte {
	return [2][]byte{memory[:size:size], memory[len(memory)-size:]}
}
