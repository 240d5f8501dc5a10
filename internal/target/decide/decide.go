// Package decide says what a restore does about one name. It does no I/O.
//
// Entry is asked first. A file that it has compared goes on to Content, or to Link if
// it turns out to be a further name of another. Extra is for what the snapshot lacks.
package decide

import (
	"errors"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// Overwrite says which existing entries may be changed.
type Overwrite int

// The meanings are restic's.
const (
	Always    Overwrite = iota // compare content, and mend what differs
	IfChanged                  // like Always, but trust an equal size and mtime
	IfNewer                    // only where the snapshot's entry is newer
	Never
)

// Policy is the options that bear on a decision.
type Policy struct {
	Overwrite      Overwrite
	Delete, Verify bool
}

// TakesShortcuts tells whether the same command, run again, would judge a file by its
// name or mtime. Then neither may be on the disk before the content is.
func (p Policy) TakesShortcuts() bool { return p.Overwrite != Always }

// SparesEdits tells whether a file must stay if somebody edits it after it was judged.
func (p Policy) SparesEdits() bool { return p.Overwrite == IfNewer || p.Overwrite == Never }

// Action is what to do.
type Action uint8

// Only Patch changes content that is the user's before its replacement is whole.
const (
	Conflict    Action = iota // nothing, and say why
	Keep                      // nothing
	SetMetadata               // the content counts as right
	Compare                   // read the file, and ask Content
	Patch                     // write what differs, in place
	Create                    // make it under its own name
	Replace                   // make it under a temporary name, and rename it when it is whole
	Displace                  // like Replace, but only at the end, and only if nothing is lost
	SetAside                  // make the directory, and remove what stood there as Displace would
	Remove
)

// Kind is what stands at a name.
type Kind uint8

// Special is a symbolic link, a FIFO, a device or a socket.
const (
	Absent Kind = iota
	Directory
	Regular
	Special
)

// Time is seconds and nanoseconds since 1970.
type Time struct{ Sec, Nsec int64 }

func (t Time) after(u Time) bool { return t.Sec > u.Sec || t.Sec == u.Sec && t.Nsec > u.Nsec }

// Wanted is an entry of the snapshot.
type Wanted struct {
	Type    repoadapter.NodeType
	Size    int64
	ModTime Time
	Missing error // why a file's content cannot be had
}

// Standing is what the target has at that name.
type Standing struct {
	Kind      Kind
	Size      int64
	ModTime   Time
	Protected error // why it must not change
	Collides  bool  // the name leads to another entry of the snapshot
	Full      bool  // a directory that holds something
	SameLink  bool  // a symbolic link with the wanted target, and no other name
	// Unfinished is set if an interrupted run may have left it half made.
	Unfinished bool
}

// The conflicts.
var (
	ErrCollision   = errors.New("the target does not tell it from another name in the snapshot, which differs in case or accents; restore it elsewhere")
	ErrKept        = errors.New("the snapshot has a directory here, but --overwrite keeps what stands in its place; move that away")
	ErrDirInTheWay = errors.New("a directory that is not empty stands in its place; move it away, or pass --delete")
	ErrUnknownType = errors.New("the snapshot gives it a type that cannot be restored; exclude it")
	ErrMounted     = errors.New("something is mounted there, and is left alone; unmount it, or exclude it")
	ErrSubvolume   = errors.New("it is a subvolume, and is left alone; remove it with `btrfs subvolume delete`, or exclude it")
)

// Entry decides about an entry of the snapshot. The error is that of a Conflict.
func Entry(want Wanted, have Standing, p Policy) (Action, error) {
	isDir := want.Type == repoadapter.Dir
	keeps := p.Keeps(want, have) && (!isDir || have.Kind != Directory)
	switch {
	case have.Collides:
		return Conflict, ErrCollision
	case keeps && isDir:
		return Conflict, ErrKept
	case keeps:
		return Keep, nil
	case have.Protected != nil:
		return Conflict, have.Protected
	case isDir:
		return [...]Action{Absent: Create, Directory: SetMetadata, Regular: SetAside, Special: SetAside}[have.Kind], nil
	case want.Missing != nil:
		return Conflict, want.Missing
	case want.Type == repoadapter.UnknownType:
		return Conflict, ErrUnknownType
	case have.Full && !p.Delete:
		return Conflict, ErrDirInTheWay
	}
	return overwrite(want, have, p), nil
}

// Keeps tells whether --overwrite forbids touching what is there.
func (p Policy) Keeps(want Wanted, have Standing) bool {
	return have.Kind != Absent && !have.Unfinished && (p.Overwrite == Never || p.Overwrite == IfNewer && !want.ModTime.after(have.ModTime))
}

func overwrite(want Wanted, have Standing, p Policy) Action {
	switch {
	case have.Kind == Absent && !p.TakesShortcuts():
		return Create
	case have.Kind == Regular && want.Type == repoadapter.File:
		if p.Overwrite == IfChanged && !p.Verify && !have.Unfinished && have.Size == want.Size && have.ModTime == want.ModTime {
			return SetMetadata
		}
		return Compare
	case have.Kind == Regular || have.Kind == Directory:
		return Displace
	case have.SameLink:
		return SetMetadata
	}
	return Replace
}

// Compared is an existing file that has been read.
type Compared struct {
	Equal    bool
	Writable bool
	// Names counts its hard links, and OwnNames those that are to be names of this very file.
	Names, OwnNames uint32
	// Presentable is set if it has the wanted metadata, and no other entry has been given it.
	Presentable bool
}

// Content decides about a file that has been compared. No other name of it ever sees a change.
func Content(c Compared) Action {
	switch {
	case c.Equal && c.Names <= c.OwnNames:
		return SetMetadata
	case c.Equal && c.Presentable:
		return Keep
	case !c.Equal && c.Names <= 1 && c.Writable:
		return Patch
	}
	return Replace
}

// Link decides about a further name of a file, given what Entry said, whether the name is taken, and whether by that file.
func Link(first Action, taken, linked bool) Action {
	switch {
	case linked:
		return Keep
	case !taken:
		return Create // A link is whole at once.
	case first == Displace:
		return Displace
	}
	return Replace
}

// Stray is something that the snapshot lacks.
type Stray struct {
	Selected, Protected, Mounted, Subvolume bool
}

// Extra decides about a stray under --delete. Lost is set if any part of the selection could not be had.
func Extra(s Stray, lost bool) (Action, error) {
	switch {
	case lost || !s.Selected || s.Protected:
		return Keep, nil
	case s.Mounted:
		return Conflict, ErrMounted
	case s.Subvolume:
		return Conflict, ErrSubvolume
	}
	return Remove, nil
}
