//go:build unix

package testrepo

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/pkg/xattr"
)

// Entry is everything about one name that a restore must reproduce.
type Entry struct {
	Mode      fs.FileMode
	UID, GID  uint32
	Device    uint64
	ModTime   [2]int64 // seconds and nanoseconds
	Content   string   // a file's hash or a link's target
	FirstName string   // of the file's inode
	Xattrs    map[string]string
}

// Survey describes everything under root, by relative path. Sockets are left out.
func Survey(t testing.TB, root string) map[string]Entry {
	t.Helper()
	entries, inodes := map[string]Entry{}, map[uint64]string{}
	Must(t, filepath.Walk(root, func(path string, info fs.FileInfo, err error) error {
		if err != nil || path == root || info.Mode().Type() == fs.ModeSocket {
			return err
		}
		name, err := filepath.Rel(root, path)
		Must(t, err)
		stat := info.Sys().(*syscall.Stat_t)
		entry := Entry{
			Mode: info.Mode(), UID: stat.Uid, GID: stat.Gid, Xattrs: xattrs(t, path),
			Device:  uint64(stat.Rdev), //nolint:unconvert // Narrower on some systems.
			ModTime: [2]int64{info.ModTime().Unix(), int64(info.ModTime().Nanosecond())},
		}
		switch info.Mode().Type() {
		case 0:
			data, err := os.ReadFile(path)
			Must(t, err)
			if _, seen := inodes[stat.Ino]; !seen {
				inodes[stat.Ino] = name
			}
			entry.Content, entry.FirstName = hash(data), inodes[stat.Ino]
		case fs.ModeSymlink:
			entry.Content, err = os.Readlink(path)
		}
		entries[name] = entry
		return err
	}))
	return entries
}

func xattrs(t testing.TB, path string) map[string]string {
	t.Helper()
	values := map[string]string{}
	// A file system without extended attributes has none to compare.
	names, _ := xattr.LList(path)
	for _, name := range names {
		value, err := xattr.LGet(path, name)
		Must(t, err)
		values[name] = string(value)
	}
	return values
}

// AssertSameTree fails unless the two directories hold the same content and metadata.
func AssertSameTree(t testing.TB, got, want string) {
	t.Helper()
	if diff := cmp.Diff(Survey(t, want), Survey(t, got)); diff != "" {
		t.Errorf("the trees differ (-want +got):\n%s", diff)
	}
}
