//go:build !linux

package dump

import "os"

func growPipe(*os.File) {}
