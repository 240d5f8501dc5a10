//go:build !amd64 || purego

package kernel

func supported(Name) bool { return false }
