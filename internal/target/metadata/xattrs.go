//go:build unix

package metadata

import (
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// The attributes that hold POSIX ACLs.
const (
	AccessACL  = "system.posix_acl_access"
	DefaultACL = "system.posix_acl_default"
)

// aclOf has the second names under which XFS shows root each ACL. Changing one changes the ACL.
var aclOf = map[string]string{"trusted.SGI_ACL_FILE": AccessACL, "trusted.SGI_ACL_DEFAULT": DefaultACL}

// given are the attributes that a system puts on every file, and lets nobody remove.
var given = []string{"security.selinux", "system.nfs4_acl", "system.nfs4_dacl", "system.nfs4_sacl", "system.nfs4_acl_xdr"}

// PassesOnACLs tells whether what is made in a directory gets extended attributes unasked.
func PassesOnACLs(dir *fsops.Entry) bool {
	names, _ := dir.Xattrs() // Where they cannot be listed, there are none.
	return slices.Contains(names, DefaultACL)
}

func (m *Setter) selects(name string) bool {
	return m.Xattrs == nil || m.Xattrs(name) && (aclOf[name] == "" || m.Xattrs(aclOf[name]))
}

func (m *Setter) xattrChanges(e *fsops.Entry, node *repoadapter.Node, mayHaveXattrs bool) (set []repoadapter.Xattr, remove []string) {
	var present []string
	if mayHaveXattrs {
		present, _ = e.Xattrs() // Where they cannot be listed, there are none to remove.
	}
	for _, x := range node.Extra.Xattrs {
		if m.selects(x.Name) && (!slices.Contains(present, x.Name) || !e.HasXattr(x.Name, x.Value)) {
			set = append(set, x)
		}
	}
	keepAll := m.KeepDirXattrs && node.Type == repoadapter.Dir
	for _, name := range present {
		inherited := name == DefaultACL || name == AccessACL
		stays := slices.Contains(given, name) || !m.selects(name) || keepAll && !inherited ||
			slices.Contains(present, aclOf[name]) || // It comes and goes with its ACL.
			slices.ContainsFunc(node.Extra.Xattrs, func(x repoadapter.Xattr) bool { return x.Name == name })
		if !stays {
			remove = append(remove, name)
		}
	}
	return set, remove
}

// xattrsMatch passes over what this account or file system could not set, and what it cannot read.
func (m *Setter) xattrsMatch(e *fsops.Entry, node *repoadapter.Node) bool {
	set, remove := m.xattrChanges(e, node, true)
	for _, x := range set {
		remove = append(remove, x.Name)
	}
	return !slices.ContainsFunc(remove, func(name string) bool {
		rootOnly := runtime.GOOS == "linux" && (strings.HasPrefix(name, "trusted.") || strings.HasPrefix(name, "security."))
		return (place.OwnUID == 0 || !rootOnly) && e.TakesXattr(name)
	})
}

func (m *Setter) changeXattrs(e *fsops.Entry, set []repoadapter.Xattr, remove []string) (first error) {
	note := func(err error) {
		if fsops.Unsupported(err) {
			m.xattrsOnce.Do(func() {
				m.Caution(fmt.Sprintf("the target does not take some extended attributes or ACLs, which are left out (%v)", err))
			})
		} else if err = unlessRootOnly(err); err != nil && first == nil {
			// Not wrapped: ENOSPC here means that one inode is full, not the target.
			first = fmt.Errorf("%v; --exclude-xattr leaves an attribute out", err) //nolint:errorlint // See above.
		}
	}
	for _, name := range remove {
		note(e.RemoveXattr(name))
	}
	// An ACL sets the mode too, and may take away the right to set the others.
	for _, acl := range []bool{false, true} {
		for _, x := range set {
			if (x.Name == AccessACL) == acl {
				note(e.SetXattr(x.Name, x.Value))
			}
		}
	}
	return first
}
