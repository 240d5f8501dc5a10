// Package catalog walks a snapshot's trees in parallel, and keeps the selected
// entries in memory, in the snapshot's order.
//
// Every name in a catalog is one harmless path element, and unique in its
// directory. What is not, or cannot be read, is left out and becomes a Problem.
package catalog

import (
	"iter"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// Catalog is the selected part of a snapshot.
type Catalog struct {
	Root     *Dir
	Problems []Problem // sorted by path
}

// Problem is something selected that the catalog does not hold.
type Problem struct {
	Path string
	Err  error
}

// Dir is a directory that is selected, or leads to something that is.
type Dir struct {
	Node    *repoadapter.Node
	Parent  *Dir    // nil for the root
	Entries []Entry // the selected ones, without sockets
	// Listed is all that the snapshot has here, selected or not. It is the whole truth only if Complete.
	Listed   []repoadapter.Node
	Complete bool
	Selected bool
}

// Entry is one selected name.
type Entry struct {
	Node *repoadapter.Node
	Dir  *Dir // set for a directory
}

// Path is the directory's path from the root, like "/a/b".
func (d *Dir) Path() string {
	if d.Parent == nil {
		return "/"
	}
	return d.Parent.Join(d.Node.Name)
}

// Join is the path of a name in the directory.
func (d *Dir) Join(name string) string {
	parts := []string{name}
	for ; d.Parent != nil; d = d.Parent {
		parts = append(parts, d.Node.Name)
	}
	slices.Reverse(parts)
	return "/" + strings.Join(parts, "/")
}

// All yields every entry below the directory with its parent, depth first, a directory before its content.
func (d *Dir) All() iter.Seq2[*Dir, Entry] {
	return func(yield func(*Dir, Entry) bool) { d.visit(yield) }
}

func (d *Dir) visit(yield func(*Dir, Entry) bool) bool {
	for _, entry := range d.Entries {
		if !yield(d, entry) || entry.Dir != nil && !entry.Dir.visit(yield) {
			return false
		}
	}
	return true
}

// Content returns the blobs of all files in order, leaving out files with a blob that is not indexed.
func (c *Catalog) Content() []repoadapter.Blob {
	var blobs []repoadapter.Blob
	for _, entry := range c.Root.All() {
		if entry.Node.Type == repoadapter.File && entry.Node.Extra.Missing == nil {
			blobs = append(blobs, entry.Node.Content...)
		}
	}
	return blobs
}
