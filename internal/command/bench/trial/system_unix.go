//go:build unix

package trial

import (
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"syscall"

	"golang.org/x/sys/unix"
)

// Settle writes out what earlier work left in memory, so that it does not slow the next run.
func Settle() { unix.Sync() } //nolint:errcheck // It has a result only on some systems.

// FreeRoom tells what the file system of dir has left.
func FreeRoom(dir string) (Room, error) {
	var stat unix.Statfs_t
	if err := unix.Statfs(dir, &stat); err != nil {
		return Room{}, &fs.PathError{Op: "statfs", Path: dir, Err: err}
	}
	room := Room{Bytes: int64(stat.Bavail) * int64(stat.Bsize), Entries: unlimited} //nolint:unconvert // The types vary by system.
	if stat.Files > 0 {
		room.Entries = int64(min(uint64(stat.Ffree), unlimited)) //nolint:unconvert // The type varies by system.
	}
	return room, nil
}

func reportedPeak(state *os.ProcessState) int64 {
	if state == nil {
		return 0
	}
	peak := int64(state.SysUsage().(*syscall.Rusage).Maxrss) //nolint:unconvert // The field's type differs between systems.
	if runtime.GOOS == "darwin" {
		return peak
	}
	return peak << 10
}

func inodeOf(info fs.FileInfo) inode {
	stat := info.Sys().(*syscall.Stat_t)
	return inode{
		number: stat.Ino, shared: stat.Nlink > 1,
		owner: fmt.Sprintf("%d:%d", stat.Uid, stat.Gid), device: fmt.Sprint(stat.Rdev),
	}
}
