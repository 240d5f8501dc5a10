package trial

import (
	"io/fs"
	"math"
	"os"
	"path/filepath"
)

const unlimited = math.MaxInt64

// Room is space in a file system.
type Room struct{ Bytes, Entries int64 }

// Remove deletes a restored tree, whatever the modes of its directories. It follows no link.
func Remove(dir string) error {
	if os.RemoveAll(dir) == nil {
		return nil
	}
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700) // RemoveAll reports what this leaves undone
		}
		return nil
	})
	return os.RemoveAll(dir)
}
