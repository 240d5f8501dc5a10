//go:build !unix

package trial

import (
	"errors"
	"io/fs"
	"os"
)

// Settle does nothing on this system.
func Settle() {}

// FreeRoom is not known on this system.
func FreeRoom(string) (Room, error) { return Room{}, errors.ErrUnsupported }

func reportedPeak(*os.ProcessState) int64 { return 0 }

func inodeOf(fs.FileInfo) inode { return inode{} }
