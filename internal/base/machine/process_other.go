//go:build !unix

package machine

// Descriptors is how many files the process may have open.
func Descriptors() int { return usualDescriptors }

// PeakMemory is unknown here.
func PeakMemory() int64 { return 0 }

// GrowDescriptorTable is not needed here.
func GrowDescriptorTable(int) {}
