//go:build !amd64 || purego

package scrypt

func vectorMixers() []mixer { return nil }
