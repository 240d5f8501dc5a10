package dirs

import (
	"hash/fnv"
	"path"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// Dir is a directory at one path of a mount. It never changes, and two with the same Key are the same.
type Dir struct {
	Parent *Dir // nil at the top of a snapshot
	Tree   repoadapter.ID
	// Key is the inode number of its first entry. Those of the others count on from there, so that
	// programs that sort by inode, as cp does, go in the order of the names too.
	Key             uint64
	Number          uint64 // its own inode number
	Position, Depth int
	name            string
	top             uint64 // the key of the snapshot's top
}

// Top is a snapshot's top directory, at a path of the mount.
func Top(at string, number uint64, snapshot *repoadapter.Snapshot) *Dir {
	hash := fnv.New64a()
	_, _ = hash.Write(append(snapshot.ID[:], at...)) // never fails
	key := scatter(hash.Sum64())
	return &Dir{Tree: snapshot.Tree, Key: key, Number: number, name: at, top: key}
}

// scatter maps numbers to far-apart inode numbers, above those of the layout and clear of the sign bit.
func scatter(x uint64) uint64 {
	for range 2 {
		x = (x ^ x>>31) * 0x9e3779b97f4a7c15
	}
	return (x^x>>31)>>3 | 1<<61
}

// File is an entry of any type, in its directory.
type File struct {
	*Entry
	Dir      *Dir
	Position int
}

// At returns an entry of d, whose listing is l.
func (d *Dir) At(l *Listing, position int) File { return File{&l.Entries[position], d, position} }

// Key identifies one name of a file.
func (f File) Key() uint64 { return f.Dir.Key + uint64(f.Position) }

// Number is the inode number. Hard links share one, but not across snapshots, where their content may differ.
func (f File) Number() uint64 {
	if f.Links > 1 && f.Type != repoadapter.Dir {
		return scatter(scatter(f.Dir.top+f.Inode.Device) + f.Inode.Number)
	}
	return f.Key()
}

// Enter returns the entry as a directory.
func (f File) Enter() *Dir {
	return &Dir{
		Parent: f.Dir, Tree: f.Parts[0].ID, Key: scatter(f.Key()), Number: f.Key(), Position: f.Position, Depth: f.Dir.Depth + 1,
		name: strings.Clone(f.Name), top: f.Dir.top, // The original would keep all its neighbours' names alive.
	}
}

// Path is relative to the mount.
func (f File) Path() string { return path.Join(f.Dir.Path(), f.Name) }

// Path is relative to the mount.
func (d *Dir) Path() string {
	var names []string
	for ; d != nil; d = d.Parent {
		names = append(names, d.name)
	}
	slices.Reverse(names)
	return path.Join(names...)
}

// SameSnapshot tells whether both lie below the same top.
func (d *Dir) SameSnapshot(other *Dir) bool { return d.top == other.top }
