//go:build !linux

package scrypt

func allocate(size int) (memory []byte, release func(), err error) {
	memory = make([]byte, size)
	return memory, func() { clear(memory) }, nil
}

func backFromTheEnd([]byte) (wait func()) { return func() {} }
