package catalog

import (
	"context"
	"slices"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// listingBytes bounds the plaintext of the trees that are being listed. A larger tree is listed alone.
const listingBytes = 32 << 20

// treeMarks are what the census has learnt about a tree, over all the directories that have it.
type treeMarks uint8

const (
	met treeMarks = 1 << iota
	metAgain
	// fruitful is set if a directory with this tree is not selected, but leads to something that is.
	fruitful
)

// census visits every directory that may hold something selected, many at once.
type census struct {
	*Selection
	ctx     context.Context
	group   *errgroup.Group
	trees   *repoadapter.Trees
	listing *semaphore.Weighted
	// absurd refuses a snapshot that repeats itself past the limit.
	absurd func() error

	mu               sync.Mutex
	stored, repeated int64 // items
	// The rest is only kept up while all fits one window.
	weight int64
	kept   []*Dir
	loads  map[repoadapter.Blob]func() ([]repoadapter.Node, error)
}

// takeCensus returns the listed root if all fits one window, and else nil.
func (s *Selection) takeCensus(ctx context.Context) (*Dir, error) {
	c := &census{Selection: s, listing: semaphore.NewWeighted(listingBytes), loads: map[repoadapter.Blob]func() ([]repoadapter.Node, error){}}
	c.trees = s.source.Trees(ctx)
	defer c.trees.Close()
	c.group, c.ctx = errgroup.WithContext(ctx)
	c.group.SetLimit(s.source.Parallel)
	c.absurd = sync.OnceValue(func() error { return checkExpansion(c.ctx, c.trees, s.source.Scratch, s.root) })
	top := &Dir{Node: s.root, fruitful: true}
	s.Totals.Dirs++
	c.group.Go(func() error { return c.visit(top) })
	if err := c.group.Wait(); err != nil {
		return nil, err
	}
	slices.SortStableFunc(s.Problems, func(a, b Problem) int { return strings.Compare(a.Path, b.Path) })
	if !c.fits() {
		return nil, nil
	}
	return top, nil
}

func (c *census) fits() bool { return c.loads != nil }

func (c *census) visit(dir *Dir) error {
	subdirs, err := c.count(dir)
	if err != nil {
		return err
	}
	for i, sub := range subdirs {
		subdirs[i] = nil
		if !c.group.TryGo(func() error { return c.visit(sub) }) {
			if err := c.visit(sub); err != nil {
				return err
			}
		}
	}
	return nil
}

// count lists a directory, and returns its subdirectories that are still to be listed.
func (c *census) count(dir *Dir) (subdirs []*Dir, err error) {
	tree := dir.Node.Subtree
	if err := c.ctx.Err(); err != nil {
		return nil, err
	} else if dir.depth > maxDepth {
		c.lose(dir, errTooDeep)
		return nil, nil
	} else if tree == repoadapter.NoBlob {
		c.lose(dir, dir.Node.Extra.Missing)
		return nil, nil
	}
	size := min(int64(c.source.Index.Locate(tree).Size), listingBytes)
	if err := c.listing.Acquire(c.ctx, size); err != nil {
		return nil, err
	}
	defer c.listing.Release(size)
	nodes, err := c.load(dir.Node)
	if repoadapter.IsDamage(err) {
		c.lose(dir, err)
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	c.source.Seen.Add(uint64(len(nodes)))
	faults := dir.list(nodes, c.options.Filter)
	for _, entry := range dir.Entries {
		if entry.Dir != nil && !entry.Dir.listed {
			subdirs = append(subdirs, entry.Dir)
		}
	}
	kept, suspect := c.record(dir, faults)
	if !kept {
		detach(dir, subdirs)
	}
	if suspect {
		return subdirs, c.absurd()
	}
	return subdirs, nil
}

// load decodes a tree once, however many directories have it, as long as those are kept.
func (c *census) load(dir *repoadapter.Node) ([]repoadapter.Node, error) {
	c.mu.Lock()
	load := c.loads[dir.Subtree]
	if load == nil {
		load = sync.OnceValues(func() ([]repoadapter.Node, error) { return c.trees.Load(c.ctx, dir) })
		if c.fits() {
			c.loads[dir.Subtree] = load
		}
	}
	c.mu.Unlock()
	return load()
}

// detach lets a listing go while the directories below it are still being visited.
func detach(dir *Dir, subdirs []*Dir) {
	dir.release()
	for _, sub := range subdirs {
		n := sub.Node
		sub.Node = &repoadapter.Node{Name: strings.Clone(n.Name), Type: n.Type, Subtree: n.Subtree, Extra: n.Extra}
	}
}

// lose notes a directory that cannot be listed.
func (c *census) lose(dir *Dir, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	path := dir.originalPath()
	dir.listed, c.Problems = true, append(c.Problems, Problem{path, cause})
	c.unlisted[path] = true
	if tree := dir.Node.Subtree; tree != repoadapter.NoBlob {
		c.meet(tree)
	}
}

func (c *census) meet(tree repoadapter.Blob) (again bool) {
	marks := c.marks.Get(tree)
	if again = marks&met != 0; again {
		marks |= metAgain
	}
	c.marks.Set(tree, marks|met)
	return again
}

// record adds a listed directory to the figures.
func (c *census) record(dir *Dir, faults []error) (kept, suspect bool) {
	var own tally
	for _, entry := range dir.Entries {
		if entry.selected() {
			own.add(c.source.Index, entry)
		}
	}
	count, load := items(dir.Listed), weightOf(dir.Listed)

	c.mu.Lock()
	defer c.mu.Unlock()
	c.merge(&own)
	for _, fault := range faults {
		c.Problems = append(c.Problems, Problem{dir.originalPath(), fault})
	}
	if c.meet(dir.Node.Subtree) {
		c.repeated += count
	} else {
		c.stored += count
	}
	if own != (tally{}) {
		c.bearFruit(dir)
	}
	c.kept, c.weight = append(c.kept, dir), c.weight+load
	if c.weight > c.source.Window {
		for _, earlier := range c.kept {
			c.future.expect(earlier.Entries)
		}
		c.kept, c.loads = nil, nil
	}
	return c.fits(), c.repeated > max(suspectItems, suspectExpansion*c.stored)
}

// bearFruit marks the directories that lead to something selected in dir.
func (c *census) bearFruit(dir *Dir) {
	for ; !dir.fruitful; dir = dir.Parent {
		if dir.fruitful = true; !dir.Selected {
			c.Totals.Dirs++
			c.marks.Set(dir.Node.Subtree, c.marks.Get(dir.Node.Subtree)|fruitful)
		}
	}
}
