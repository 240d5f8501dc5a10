//go:build !linux

package disk

func rotational(string) bool { return false }
