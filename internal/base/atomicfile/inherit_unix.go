//go:build unix

package atomicfile

import (
	"io/fs"
	"os"
	"syscall"

	"github.com/pkg/xattr"
)

const aclName = "system.posix_acl_access"

// inherit opens a file to those who could read the old one, and tells whether owner and group are the same.
func inherit(file *os.File, oldPath string, old fs.FileInfo) bool {
	stat := old.Sys().(*syscall.Stat_t)
	_ = file.Chown(-1, int(stat.Gid)) // Apart, since only root may give a file away.
	_ = file.Chown(int(stat.Uid), -1)
	_ = file.Chmod(old.Mode().Perm()) // Some file systems have no permissions to keep.
	if acl, err := xattr.Get(oldPath, aclName); err == nil {
		_ = xattr.FSet(file, aclName, acl)
	}
	info, err := file.Stat()
	if err != nil {
		return false
	}
	now := info.Sys().(*syscall.Stat_t)
	return now.Uid == stat.Uid && now.Gid == stat.Gid
}
