//go:build !unix

package blobtable

import "os"

func mapFile(*os.File, int64) []byte { return nil }

func unmap([]byte) {}
