//go:build unix

package restore

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	ownerAll       = 0o700
	ownerReadWrite = 0o600
	ownerWrite     = 0o200
	setID          = unix.S_ISUID | unix.S_ISGID
	// A label that the system gives every file, and lets nobody remove.
	selinuxLabel = "security.selinux"
	accessACL    = "system.posix_acl_access"
	defaultACL   = "system.posix_acl_default"
)

var (
	ownUID      = uint32(os.Geteuid())
	specialBits = []struct {
		mode fs.FileMode
		perm uint32
	}{{fs.ModeSetuid, unix.S_ISUID}, {fs.ModeSetgid, unix.S_ISGID}, {fs.ModeSticky, unix.S_ISVTX}}
)

// access is who owns an entry, and who may use it.
type access struct{ uid, gid, perm uint32 }

func timeOf(t repoadapter.Timestamp) fsops.Time { return fsops.Time{Sec: t.Sec, Nsec: int64(t.Nsec)} }

func permOf(mode fs.FileMode) uint32 {
	perm := uint32(mode.Perm())
	for _, bit := range specialBits {
		if mode&bit.mode != 0 {
			perm |= bit.perm
		}
	}
	return perm
}

func fileMode(perm uint32) fs.FileMode {
	mode := fs.FileMode(perm).Perm()
	for _, bit := range specialBits {
		if perm&bit.perm != 0 {
			mode |= bit.mode
		}
	}
	return mode
}

func locksOutOwner(s *fsops.Stat) bool {
	return ownUID != 0 && s.UID == ownUID && s.Perm()&ownerAll != ownerAll
}

// creationMode is a file's final mode where that shows it to nobody who may not
// see it in the end, which saves a chmod.
func (r *restorer) creationMode(f *file) uint32 {
	perm := permOf(f.node.Mode)
	groupMatters := perm>>3&7 != perm&7 // The group is not the right one yet.
	if len(f.node.Content) > 1 || f.beside || f.dir.inheritsACLs || len(f.node.Extra.Xattrs) > 0 ||
		perm&ownerWrite == 0 || perm > 0o777 || groupMatters {
		return ownerReadWrite
	}
	return perm
}

// setMetadata is applyMetadata for an entry whose present state is not known.
func (r *restorer) setMetadata(e *fsops.Entry, node *repoadapter.Node, mayHaveXattrs bool) error {
	s, err := e.Stat()
	if err != nil {
		return err
	}
	return r.applyMetadata(e, node, access{s.UID, s.GID, s.Perm()}, mayHaveXattrs)
}

// applyMetadata makes only the calls that change something. It goes on after an error, and returns the first.
func (r *restorer) applyMetadata(e *fsops.Entry, node *repoadapter.Node, now access, mayHaveXattrs bool) error {
	want := r.accessOf(node)
	var ownerErr, xattrErr, modeErr error
	modeChanged := false
	if now.uid != want.uid || now.gid != want.gid {
		if !r.NoOwnership {
			ownerErr = e.Chown(want.uid, want.gid)
			modeChanged = now.perm&setID != 0
		}
		// Otherwise somebody's program would run as whoever restored it.
		if node.Type == repoadapter.File && (r.NoOwnership || ownerErr != nil && ownUID == 0) {
			want.perm &^= setID
		}
		if ownerErr != nil {
			ownerErr = fmt.Errorf("%w; --no-ownership restores without owners", ownerErr)
		}
	}
	if mayHaveXattrs || len(node.Extra.Xattrs) > 0 {
		set, remove := r.xattrChanges(e, node, mayHaveXattrs)
		if len(set)+len(remove) > 0 {
			if node.Type != repoadapter.Symlink && now.perm&ownerWrite == 0 {
				_ = e.Chmod(now.perm | ownerWrite) // If it fails, so does the next call.
			}
			xattrErr, modeChanged = r.changeXattrs(e, set, remove), true
		}
	}
	if node.Type != repoadapter.Symlink && (modeChanged || now.perm != want.perm) {
		modeErr = e.Chmod(want.perm)
	}
	timesErr := e.SetTimes(timeOf(node.AccessTime), timeOf(node.ModTime))
	return cmp.Or(unlessRootOnly(ownerErr), xattrErr, unlessRootOnly(modeErr), unlessRootOnly(timesErr))
}

// unlessRootOnly drops, as restic does, the refusals that anyone but root must expect.
func unlessRootOnly(err error) error {
	if err != nil && ownUID != 0 && errors.Is(err, fs.ErrPermission) {
		return nil
	}
	return err
}

func (r *restorer) selectsXattr(name string) bool { return r.Xattrs == nil || r.Xattrs(name) }

func (r *restorer) xattrChanges(e *fsops.Entry, node *repoadapter.Node, mayHaveXattrs bool) (set []repoadapter.Xattr, remove []string) {
	var present []string
	if mayHaveXattrs {
		present, _ = e.Xattrs() // Where they cannot be listed, there are none to remove.
	}
	for _, x := range node.Extra.Xattrs {
		if r.selectsXattr(x.Name) && (!slices.Contains(present, x.Name) || !e.HasXattr(x.Name, x.Value)) {
			set = append(set, x)
		}
	}
	keepAll := r.Overwrite == Never && node.Type == repoadapter.Dir
	return set, slices.DeleteFunc(present, func(name string) bool {
		inherited := name == defaultACL || name == accessACL
		return name == selinuxLabel || !r.selectsXattr(name) || keepAll && !inherited ||
			slices.ContainsFunc(node.Extra.Xattrs, func(x repoadapter.Xattr) bool { return x.Name == name })
	})
}

func (r *restorer) changeXattrs(e *fsops.Entry, set []repoadapter.Xattr, remove []string) (first error) {
	note := func(err error) {
		if fsops.Unsupported(err) {
			r.xattrsOnce.Do(func() {
				r.reporter.Warn(fmt.Sprintf("the target does not take some extended attributes or ACLs, which are left out (%v)", err))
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
			if (x.Name == accessACL) == acl {
				note(e.SetXattr(x.Name, x.Value))
			}
		}
	}
	return first
}

// hasMetadata tells whether applyMetadata would change nothing but the access time.
func (r *restorer) hasMetadata(e *fsops.Entry, node *repoadapter.Node, s *fsops.Stat) bool {
	want := r.accessOf(node)
	ownerMatters := ownUID == 0 && !r.NoOwnership
	if s.Perm() != want.perm || s.ModTime != timeOf(node.ModTime) || ownerMatters && (s.UID != want.uid || s.GID != want.gid) {
		return false
	}
	set, remove := r.xattrChanges(e, node, true)
	return len(set)+len(remove) == 0
}
