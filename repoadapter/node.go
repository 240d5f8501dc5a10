package repoadapter

import (
	"io/fs"
	"time"
)

// NodeType is the kind of a directory entry.
type NodeType uint8

// The kinds of entry. UnknownType also stands for what restic calls irregular.
const (
	UnknownType NodeType = iota
	File
	Dir
	Symlink
	BlockDevice
	CharDevice
	FIFO
	Socket
)

var nodeTypeNames = [...]string{"irregular", "file", "dir", "symlink", "dev", "chardev", "fifo", "socket"}

// String is restic's name for the type.
func (t NodeType) String() string { return nodeTypeNames[t] }

// Timestamp is a time.Time that is smaller, and holds no pointer.
type Timestamp struct {
	Sec    int64
	Nsec   int32
	Offset int32 // seconds east of UTC
}

// Time returns the moment in its own time zone.
func (t Timestamp) Time() time.Time {
	return time.Unix(t.Sec, int64(t.Nsec)).In(time.FixedZone("", int(t.Offset)))
}

// Node is one entry of a tree. Nodes share what they point to, so none of it may be changed.
type Node struct {
	Name                string // not checked: it may be empty, or hold a slash
	Content             []Blob // of a file; has NoBlob only if Extra.Missing is set
	Owner               *Owner
	Extra               *Extra // never nil
	Size                uint64 // as recorded, which in old snapshots can differ from the content's
	ModTime, AccessTime Timestamp
	Subtree             Blob // of a directory; NoBlob only if Extra.Missing is set
	Mode                fs.FileMode
	Type                NodeType
}

// Status is the part of an entry that stat shows, but that a restore cannot set.
type Status struct {
	ChangeTime Timestamp
	Inode      Inode
	Links      uint64
}

// Owner is who an entry belongs to.
type Owner struct {
	UID, GID    uint32
	User, Group string
}

// Extra holds what few entries have.
type Extra struct {
	LinkTarget string
	Xattrs     []Xattr
	Device     uint64 // of a device node
	HardLink   *Inode // of a file with more than one name
	Missing    error  // a *BlobError, if the index lacks the subtree or some content
}

// Inode identifies a file on the machine that was backed up.
type Inode struct{ Device, Number uint64 }

// Xattr is an extended attribute. POSIX ACLs are stored as such.
type Xattr struct {
	Name  string
	Value []byte
}
