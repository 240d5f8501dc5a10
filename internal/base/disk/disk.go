// Package disk tells what kind of device holds a path.
package disk

// Rotational reports whether path, or else its nearest existing parent, is on a
// real spinning disk. It says false when it cannot tell, and everywhere but on Linux.
func Rotational(path string) bool { return rotational(path) }
