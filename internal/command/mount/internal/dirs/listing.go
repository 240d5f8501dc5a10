package dirs

import (
	"cmp"
	"errors"
	"io/fs"
	"slices"
	"sort"
	"strings"
	"time"
	"unsafe"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/chunks"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/origin"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// longestName is the most that every kernel takes from FUSE.
const longestName = 1024

// Listing is a directory's entries, sorted by name. It refers to no index, and never changes.
type Listing struct {
	Entries []Entry
	// Refused counts the entries that a file system cannot show.
	Refused int
	cost    int64
	made    time.Time
}

// Entry is one name in a directory.
type Entry struct {
	Name string
	// Parts are a file's content, up to the first chunk that the index lacks, or a directory's tree.
	Parts []Part
	Extra *repoadapter.Extra
	Size  uint64
	repoadapter.Status
	ModTime, AccessTime repoadapter.Timestamp
	UID, GID            uint32
	Mode                fs.FileMode
	Type                repoadapter.NodeType
}

// Part is a chunk in its file.
type Part struct {
	chunks.Ref
	End uint64
}

// Start is the offset of the part's first byte.
func (p *Part) Start() uint64 { return p.End - uint64(p.Size) }

// PartAt returns the number of the part that holds an offset, or of all parts if none does.
func (e *Entry) PartAt(offset uint64) int {
	return sort.Search(len(e.Parts), func(i int) bool { return e.Parts[i].End > offset })
}

// Readable is the size, unless the index lacks a chunk: then no later byte has a sure place.
func (e *Entry) Readable() uint64 {
	if len(e.Parts) == 0 {
		return 0
	}
	return e.Parts[len(e.Parts)-1].End
}

// Find returns the position of a name.
func (l *Listing) Find(name string) (position int, found bool) {
	position = sort.Search(len(l.Entries), func(i int) bool { return l.Entries[i].Name >= name })
	return position, position < len(l.Entries) && l.Entries[position].Name == name
}

// add takes in a tree. It returns the trees whose entries belong here too, which early restic named "." or "/".
func (l *Listing) add(t origin.Tree) (inlined []repoadapter.ID) {
	count := 0
	for i := range t.Nodes {
		count += max(len(t.Nodes[i].Content), 1)
	}
	parts := make([]Part, 0, count)
	l.Entries = slices.Grow(l.Entries, len(t.Nodes))
	l.cost += int64(count)*int64(unsafe.Sizeof(Part{})) + int64(len(t.Nodes)+2)*int64(unsafe.Sizeof(Entry{}))
	for i := range t.Nodes {
		n := &t.Nodes[i]
		if n.Type == repoadapter.Dir && (n.Name == "." || n.Name == "/") {
			inlined = append(inlined, subtree(t.Index, n).ID)
			continue
		} else if n.Type == repoadapter.UnknownType || !IsName(n.Name) {
			l.Refused++
			continue
		}
		first := len(parts)
		parts = appendParts(parts, t.Index, n)
		e := Entry{
			Name: n.Name, Parts: slices.Clip(parts[first:]), Extra: n.Extra, Status: t.Statuses[i], Type: n.Type,
			ModTime: n.ModTime, AccessTime: n.AccessTime, UID: n.Owner.UID, GID: n.Owner.GID, Mode: n.Mode,
		}
		if e.Size = e.Readable(); n.Type == repoadapter.File && n.Extra.Missing != nil {
			e.Size = min(max(n.Size, e.Size+1), 1<<62)
		} else if n.Type == repoadapter.Symlink {
			e.Size = uint64(len(n.Extra.LinkTarget))
		}
		l.Entries, l.cost = append(l.Entries, e), l.cost+int64(len(n.Name))+extraCost(n)
	}
	return inlined
}

// IsName tells whether the kernel can be given a name.
func IsName(name string) bool {
	return name != "" && name != "." && name != ".." && len(name) <= longestName && !strings.ContainsAny(name, "/\x00")
}

func appendParts(parts []Part, ix *repoadapter.Index, n *repoadapter.Node) []Part {
	if n.Type == repoadapter.Dir {
		return append(parts, Part{Ref: subtree(ix, n)})
	} else if n.Type != repoadapter.File {
		return parts
	}
	var end uint64
	for _, blob := range n.Content {
		if blob == repoadapter.NoBlob {
			break
		} else if size := ix.Locate(blob).Size; size > 0 {
			end += uint64(size)
			parts = append(parts, Part{chunks.Ref{ID: ix.ID(blob), Size: size}, end})
		}
	}
	return parts
}

// subtree names even a tree that the index lacks, since a later index may have it.
func subtree(ix *repoadapter.Index, dir *repoadapter.Node) (tree chunks.Ref) {
	if dir.Subtree != repoadapter.NoBlob {
		tree.ID, tree.Size = ix.ID(dir.Subtree), ix.Locate(dir.Subtree).Size
	} else if missing, ok := errors.AsType[*repoadapter.BlobError](dir.Extra.Missing); ok {
		tree.ID = missing.Blob
	}
	return tree
}

func extraCost(n *repoadapter.Node) (cost int64) {
	if x := n.Extra; x.LinkTarget != "" || x.Xattrs != nil || x.HardLink != nil {
		cost = int64(unsafe.Sizeof(*x)) + int64(len(x.LinkTarget))
	}
	for _, x := range n.Extra.Xattrs {
		cost += int64(unsafe.Sizeof(x)) + int64(len(x.Name)+len(x.Value))
	}
	return cost
}

// markFleeting marks the chunks of large files that occur only once in the directory.
func (l *Listing) markFleeting() {
	first := map[repoadapter.ID]*Part{}
	for i := range l.Entries {
		parts := l.Entries[i].Parts
		if len(parts) < 2 {
			continue
		}
		for j := range parts {
			if earlier := first[parts[j].ID]; earlier != nil {
				earlier.Fleeting = false
			} else {
				first[parts[j].ID], parts[j].Fleeting = &parts[j], true
			}
		}
	}
}

// sort keeps the first entry of each name.
func (l *Listing) sort() {
	for i := 1; i < len(l.Entries); i++ {
		if l.Entries[i-1].Name >= l.Entries[i].Name {
			all := len(l.Entries)
			slices.SortStableFunc(l.Entries, func(a, b Entry) int { return cmp.Compare(a.Name, b.Name) })
			l.Entries = slices.CompactFunc(l.Entries, func(a, b Entry) bool { return a.Name == b.Name })
			l.Refused += all - len(l.Entries)
			return
		}
	}
}
