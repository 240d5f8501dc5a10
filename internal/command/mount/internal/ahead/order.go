package ahead

import (
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/chunks"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/dirs"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// order is a way to walk a tree, depth first and by name.
type order int

const (
	mixed      order = iota // tar, cp, grep and find take a directory where its name falls
	filesFirst              // rsync and Python's os.walk take directories after all files
)

// steps is how many a walk takes in a listing. With files first it goes through the names twice.
func (o order) steps(l *dirs.Listing) int { return len(l.Entries) * (1 + int(o)) }

func (o order) stepOf(l *dirs.Listing, position int) int {
	if o == filesFirst && l.Entries[position].Type == repoadapter.Dir {
		return len(l.Entries) + position
	}
	return position
}

// at returns the position that a step visits, if that is a directory or has content.
func (o order) at(l *dirs.Listing, step int) (position int, ok bool) {
	position = step % len(l.Entries)
	return position, len(l.Entries[position].Parts) > 0 && o.stepOf(l, position) == step
}

// widestGap is how many files a reader may pass over and still count as walking. A directory counts double.
const widestGap = 16

// gap is what a reader has passed over between two files.
type gap struct {
	entries int
	bytes   uint64
	depth   int // of the directory that holds both files
}

func (g *gap) wide() bool { return g.entries > widestGap }

func (g *gap) add(o order, l *dirs.Listing, from, to int) {
	for step := from; step < to && !g.wide(); step++ {
		if position, ok := o.at(l, step); !ok {
			continue
		} else if e := &l.Entries[position]; e.Type == repoadapter.Dir {
			g.entries += 2
		} else {
			g.entries, g.bytes = g.entries+1, g.bytes+e.Size
		}
	}
}

// between measures the way from one file to a later one. It is wide if that one is earlier, or elsewhere.
func (o order) between(listings *dirs.Cache, from, to dirs.File) (g gap) {
	unrelated := gap{entries: widestGap + 1}
	if !from.Dir.SameSnapshot(to.Dir) {
		return unrelated
	}
	a, i, b, j := from.Dir, from.Position, to.Dir, to.Position
	for a.Key != b.Key && !g.wide() {
		if a.Depth >= b.Depth {
			if l := listings.Peek(a); l != nil {
				g.add(o, l, o.stepOf(l, i)+1, o.steps(l))
			}
			a, i = a.Parent, a.Position
		} else {
			if l := listings.Peek(b); l != nil {
				g.add(o, l, 0, o.stepOf(l, j))
			}
			b, j = b.Parent, b.Position
		}
	}
	l := listings.Peek(a)
	if g.wide() || l == nil || o.stepOf(l, j) <= o.stepOf(l, i) {
		return unrelated
	}
	g.add(o, l, o.stepOf(l, i)+1, o.stepOf(l, j))
	g.depth = a.Depth
	return g
}

// treesAhead is how many of the directories to come are loaded before a walk needs them.
const treesAhead = 32

// longestSearch ends a walk through directories that hold no content.
const longestSearch = 4096

// cursor yields the chunks that follow a place in a file.
type cursor struct {
	listings *dirs.Cache
	order    order
	// file is the entry last visited in its directory, and part the next of its parts.
	file    dirs.File
	part    int
	listing *dirs.Listing // of file.Dir; nil until it is needed
}

// item is a chunk at its place in a walk.
type item struct {
	file, end uint64
	chunk     *chunks.Chunk
}

// A scope is the depth of the directory that a walk stays within. With noDepth it stays within its file.
const noDepth = int(^uint(0) >> 1)

// peek moves to the next part and returns it, or nil at the end of the scope. After an error of wait it can go on.
func (c *cursor) peek(scope int, wait func(<-chan struct{}) error) (*dirs.Part, error) {
	for moves := 0; c.part == len(c.file.Parts); moves++ {
		if scope > c.file.Dir.Depth || moves == longestSearch {
			return nil, nil
		}
		if moved, err := c.move(scope, wait); !moved {
			return nil, err
		}
	}
	return &c.file.Parts[c.part], nil
}

// move goes to the next file of this directory or below it, or else up to the directory's own entry.
func (c *cursor) move(scope int, wait func(<-chan struct{}) error) (moved bool, err error) {
	dir := c.file.Dir
	if c.listing == nil {
		if c.listing, err = c.listings.List(dir, wait); err != nil {
			return false, err
		}
	}
	if moved, err = c.descend(dir, c.listing, c.order.stepOf(c.listing, c.file.Position)+1, wait); moved || err != nil {
		return moved, err
	} else if dir.Depth <= scope {
		return false, nil
	}
	above, err := c.listings.List(dir.Parent, wait)
	if err != nil {
		return false, err
	}
	c.rest(dir.Parent.At(above, dir.Position), above)
	return true, nil
}

func (c *cursor) rest(after dirs.File, l *dirs.Listing) {
	c.file, c.listing, c.part = after, l, len(after.Parts)
}

// descend goes to the first entry from a step on, and into it as long as it is a directory with entries.
func (c *cursor) descend(dir *dirs.Dir, l *dirs.Listing, step int, wait func(<-chan struct{}) error) (moved bool, err error) {
	for ; step < c.order.steps(l); step++ {
		position, ok := c.order.at(l, step)
		if !ok {
			continue
		}
		f := dir.At(l, position)
		if f.Type != repoadapter.Dir {
			c.file, c.listing, c.part = f, l, 0
			return true, nil
		}
		c.listings.Expect(l.Entries[position:], treesAhead)
		sub := f.Enter()
		below, err := c.listings.List(sub, wait)
		if err == nil {
			c.listings.Expect(below.Entries, treesAhead)
			moved, err = c.descend(sub, below, 0, wait)
		}
		if err != nil && !repoadapter.IsDamage(err) {
			return false, err
		} else if !moved {
			c.rest(f, l)
		}
		return true, nil
	}
	return false, nil
}
