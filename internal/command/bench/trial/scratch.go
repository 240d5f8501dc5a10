package trial

import (
	"io/fs"
	"math"
	"os"
	"path/filepath"
	"sync"
)

const unlimited = math.MaxInt64

// Room is space in a file system.
type Room struct{ Bytes, Entries int64 }

// removers is many because a file system that discards freed blocks waits for the disk on every file.
const removers = 64

// Remove deletes a restored tree, whatever the modes of its directories. It follows no link.
func Remove(dir string) error {
	files := make(chan string, removers)
	var running sync.WaitGroup
	for range removers {
		running.Go(func() {
			for path := range files {
				_ = os.Remove(path)
			}
		})
	}
	_ = filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			_ = os.Chmod(path, 0o700)
		} else if err == nil {
			files <- path
		}
		return nil
	})
	close(files)
	running.Wait()
	return os.RemoveAll(dir) // this reports whatever failed above
}
