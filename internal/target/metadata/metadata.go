//go:build unix

// Package metadata gives entries their owner, mode, extended attributes and times, with as few calls as it can.
package metadata

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"math"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Private is the mode of a file that only we may use.
const Private = 0o600

// HalfMade is the mode of a file under its own name until it is whole. The sticky bit means
// nothing on a file, and tells later runs that the file is ours, wherever it has been moved.
const HalfMade = Private | unix.S_ISVTX

// IsHalfMade tells whether a file has that mode, and not from the snapshot.
func IsHalfMade(s *fsops.Stat, node *repoadapter.Node) bool {
	return s.Perm()&^ownerAll == unix.S_ISVTX && node.Mode&fs.ModeSticky == 0
}

// PrivateDir is the mode of a new directory until it is finished. HalfMadeDir is that of one whose
// small files are made under their own names: it speaks for them all, and saves each a chmod.
const (
	PrivateDir  = ownerAll
	HalfMadeDir = PrivateDir | unix.S_ISVTX
)

// IsHalfMadeDir tells whether a directory has that mode, and not from the snapshot.
func IsHalfMadeDir(s *fsops.Stat, node *repoadapter.Node) bool {
	return s.Perm()&^setID == HalfMadeDir && permOf(node.Mode)&^setID != HalfMadeDir
}

const (
	ownerAll   = 0o700
	ownerWrite = 0o200
	setID      = unix.S_ISUID | unix.S_ISGID
	sameOwner  = math.MaxUint32
	// coarsestTime is FAT's, in seconds.
	coarsestTime = 2
)

var specialBits = []struct {
	mode fs.FileMode
	perm uint32
}{{fs.ModeSetuid, unix.S_ISUID}, {fs.ModeSetgid, unix.S_ISGID}, {fs.ModeSticky, unix.S_ISVTX}}

// Setter is safe for concurrent use.
type Setter struct {
	Xattrs          func(name string) bool // nil selects all
	OwnershipByName bool
	NoOwnership     bool
	// KeepDirXattrs leaves a directory the attributes that the snapshot lacks.
	KeepDirXattrs bool
	// CoarseTimes is set if the file system may round an mtime down.
	CoarseTimes bool
	Caution     func(string)

	owners     owners
	xattrsOnce sync.Once
}

// Access is who owns an entry, and who may use it.
type Access struct{ UID, GID, Perm uint32 }

// AccessOf is what an entry has now.
func AccessOf(s *fsops.Stat) Access { return Access{s.UID, s.GID, s.Perm()} }

// TimeOf converts a time of the snapshot.
func TimeOf(t repoadapter.Timestamp) fsops.Time { return fsops.Time{Sec: t.Sec, Nsec: int64(t.Nsec)} }

// HasModTime tells whether an entry has the snapshot's mtime, as far as a file system with coarse times can.
func HasModTime(s *fsops.Stat, node *repoadapter.Node) bool {
	want, have := TimeOf(node.ModTime), s.ModTime
	rounded := have.Nsec%100 == 0 && want.After(have) && want.Sec-have.Sec < coarsestTime
	return have == want || rounded
}

func permOf(mode fs.FileMode) uint32 {
	perm := uint32(mode.Perm())
	for _, bit := range specialBits {
		if mode&bit.mode != 0 {
			perm |= bit.perm
		}
	}
	return perm
}

// CreationMode is a file's final mode where that shows it to nobody who may not see it in the end, which saves a chmod.
func CreationMode(node *repoadapter.Node) uint32 {
	perm := permOf(node.Mode)
	groupMatters := perm>>3&7 != perm&7 // The group is not the right one yet.
	if len(node.Content) > 1 || len(node.Extra.Xattrs) > 0 || perm&ownerWrite == 0 || perm > 0o777 || groupMatters {
		return Private
	}
	return perm
}

// PatchingMode is that of a file while it is patched. Whoever may read it before and
// after still may; nobody else sees the new content, and half a program has no privileges.
// A half-made file stays known as one.
func PatchingMode(node *repoadapter.Node, now *fsops.Stat) uint32 {
	if IsHalfMade(now, node) {
		return now.Perm()
	}
	return now.Perm() & (permOf(node.Mode) | ownerAll) &^ setID
}

// CouldBeOurs tells whether a temporary file gives nobody more access than the restored file will.
func (m *Setter) CouldBeOurs(s *fsops.Stat, node *repoadapter.Node) bool {
	want := m.wanted(node)
	owned := s.UID == place.OwnUID || place.OwnUID == 0 && !m.NoOwnership && s.UID == want.UID
	return owned && (s.Perm()&^(ownerAll|HalfMade) == 0 || s.Perm()&^setID == want.Perm&^setID)
}

// Set is Apply for an entry whose present state is not known.
func (m *Setter) Set(e *fsops.Entry, node *repoadapter.Node, mayHaveXattrs bool) error {
	s, err := e.Stat()
	if err != nil {
		return err
	}
	return m.Apply(e, node, AccessOf(&s), mayHaveXattrs)
}

// Apply makes only the calls that change something. It goes on after an error, and returns the first.
// What later runs judge by comes last: the mode of a file that says it is half made, and else the mtime.
func (m *Setter) Apply(e *fsops.Entry, node *repoadapter.Node, now Access, mayHaveXattrs bool) error {
	want := m.wanted(node)
	var ownerErr, xattrErr, modeErr, timesErr error
	modeChanged := false
	if now.UID != want.UID || now.GID != want.GID {
		if !m.NoOwnership {
			ownerErr = chown(e, now, want)
			modeChanged = now.Perm&setID != 0
		}
		// Otherwise somebody's program would run as whoever restored it.
		if node.Type == repoadapter.File && (m.NoOwnership || ownerErr != nil && place.OwnUID == 0) {
			want.Perm &^= setID
		}
	}
	if mayHaveXattrs || len(node.Extra.Xattrs) > 0 {
		set, remove := m.xattrChanges(e, node, mayHaveXattrs)
		if len(set)+len(remove) > 0 {
			if node.Type != repoadapter.Symlink && now.Perm&ownerWrite == 0 {
				_ = e.Chmod(now.Perm | ownerWrite) // If it fails, so does the next call.
			}
			xattrErr, modeChanged = m.changeXattrs(e, set, remove), true
		}
	}
	timesFirst := node.Type == repoadapter.File && now.Perm == HalfMade && !modeChanged
	if timesFirst {
		timesErr = e.SetTimes(TimeOf(node.AccessTime), TimeOf(node.ModTime))
	}
	if node.Type != repoadapter.Symlink && (modeChanged || now.Perm != want.Perm) {
		modeErr = e.Chmod(want.Perm)
	}
	if !timesFirst {
		timesErr = e.SetTimes(TimeOf(node.AccessTime), TimeOf(node.ModTime))
	}
	return cmp.Or(unlessRootOnly(ownerErr), xattrErr, unlessRootOnly(modeErr), unlessRootOnly(timesErr))
}

// chown settles for the group where the owner is not ours to give.
func chown(e *fsops.Entry, now, want Access) error {
	err := e.Chown(want.UID, want.GID)
	if errors.Is(err, fs.ErrPermission) && now.UID != want.UID && maySetGroup(now, want) {
		err = cmp.Or(e.Chown(sameOwner, want.GID), err)
	}
	if err != nil {
		return fmt.Errorf("%w; --no-ownership restores without owners", err)
	}
	return nil
}

// unlessRootOnly drops, as restic does, the refusals that anyone but root must expect.
func unlessRootOnly(err error) error {
	if err != nil && place.OwnUID != 0 && errors.Is(err, fs.ErrPermission) {
		return nil
	}
	return err
}

// Mend is Apply for a file that is likely to be right already.
func (m *Setter) Mend(e *fsops.Entry, node *repoadapter.Node, s *fsops.Stat) error {
	want, now := m.wanted(node), AccessOf(s)
	if m.NoOwnership && want.Perm&setID == 0 {
		want.UID, want.GID = now.UID, now.GID
	}
	if now == want && s.ModTime == TimeOf(node.ModTime) && s.AccessTime == TimeOf(node.AccessTime) {
		if set, remove := m.xattrChanges(e, node, true); len(set)+len(remove) == 0 {
			return nil
		}
	}
	return m.Apply(e, node, now, true)
}

// HasAccess tells whether an entry has the mode that this account could give it, and for root the owner too.
func (m *Setter) HasAccess(s *fsops.Stat, node *repoadapter.Node) bool {
	want, now := m.wanted(node), AccessOf(s)
	if place.OwnUID == 0 && !m.NoOwnership {
		return now == want
	}
	return now.Perm&^setID == want.Perm&^setID || place.OwnUID != 0 && now.UID != place.OwnUID
}

// Matches tells whether a file has all the metadata that this account could give it, the access time apart.
func (m *Setter) Matches(e *fsops.Entry, node *repoadapter.Node, s *fsops.Stat) bool {
	want, now := m.wanted(node), AccessOf(s)
	if now.UID != want.UID || now.GID != want.GID {
		if m.NoOwnership {
			want.Perm &^= setID
		} else if place.OwnUID == 0 || maySetGroup(now, want) {
			return false
		}
	}
	timely := s.ModTime == TimeOf(node.ModTime) || m.CoarseTimes && HasModTime(s, node)
	return now.Perm == want.Perm && timely && m.xattrsMatch(e, node)
}
