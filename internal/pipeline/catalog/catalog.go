// Package catalog turns a snapshot's trees into the entries that a command works
// on, in memory that does not grow with the snapshot.
//
//	trees ─▶ lister ─┬─▶ census   all at once, in any order: totals, problems, references
//	                 └─▶ cutter   depth first: prunes, strips, and cuts into windows
//
// The census keeps what it lists while that fits one window, and the cutter then
// reads nothing. Otherwise the cutter lists the trees again, one window ahead of
// its reader. Names are plaintext, so no listing ever goes to a disk.
//
// Every name in a window is one harmless path element, and unique in its
// directory. What is not, or cannot be read, is left out and becomes a Problem.
package catalog

import (
	"context"
	"iter"
	"math"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// Catalog is a selection that is held whole, for the programs that study one.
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

	origin   *Dir   // the parent in the snapshot, which stripping does not change
	path     string // in the snapshot; only kept up when there is a filter to ask
	twins    []*Dir // that stripping gives the same path
	depth    int32
	listed   bool // or the filter wants nothing inside
	fruitful bool // it is selected, or leads to something that is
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

// originalPath is the path before stripping.
func (d *Dir) originalPath() string {
	var parts []string
	for ; d.origin != nil; d = d.origin {
		parts = append(parts, d.Node.Name)
	}
	slices.Reverse(parts)
	return "/" + strings.Join(parts, "/")
}

// release lets go of all that lies below.
func (d *Dir) release() { d.Entries, d.Listed = nil, nil }

// All is for a Catalog. It yields every entry below with its parent, depth first, a directory before its content.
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

// Walk catalogues what the options select below root, however much that is.
func Walk(ctx context.Context, from Source, root *repoadapter.Node, o Options) (*Catalog, error) {
	from.Window = math.MaxInt64
	s, err := Select(ctx, from, root, o)
	if err != nil {
		return nil, err
	}
	return &Catalog{Root: s.only.Opened[0], Problems: s.Problems}, nil
}
