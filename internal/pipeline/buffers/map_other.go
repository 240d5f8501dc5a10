//go:build !linux

package buffers

// maxReserved keeps a generous budget from being committed all at once.
const maxReserved = 512 << 20

func reserve(size int64) []byte { return make([]byte, min(size, maxReserved)) }

func release([]byte) {}
