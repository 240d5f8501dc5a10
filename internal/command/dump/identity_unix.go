//go:build unix

package dump

import (
	"errors"
	"os"
	"syscall"

	"github.com/pkg/xattr"
)

// takeIdentity gives a draft the owner, mode and extended attributes of the
// earlier file, and reports whether it can then stand in for it.
func takeIdentity(draft, earlier *os.File) bool {
	info, err := earlier.Stat()
	if err != nil {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	if !ok || stat.Nlink != 1 || draft.Chown(int(stat.Uid), int(stat.Gid)) != nil {
		return false
	}
	_ = xattr.FRemove(draft, "system.posix_acl_access") // inherited from the directory
	names, err := xattr.FList(earlier)
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return false
	}
	for _, name := range names {
		if value, err := xattr.FGet(earlier, name); err != nil || xattr.FSet(draft, name, value) != nil {
			return false
		}
	}
	return draft.Chmod(info.Mode().Perm()) == nil
}
