//go:build !unix

package guardpage

import "testing"

// New returns ordinary memory: the kernels are the same on every system, and are guarded on Unix.
func New(_ testing.TB, size int) []byte { return make([]byte, size) }
