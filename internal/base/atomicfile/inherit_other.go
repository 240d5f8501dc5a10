//go:build !unix

package atomicfile

import (
	"io/fs"
	"os"
)

func inherit(file *os.File, _ string, old fs.FileInfo) bool {
	_ = file.Chmod(old.Mode().Perm())
	return true
}
