//go:build unix && !linux

package drill

const largeFile = 0
