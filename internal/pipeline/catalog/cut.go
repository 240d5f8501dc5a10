package catalog

import (
	"context"
	"fmt"
	"slices"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// cutter goes through a selection depth first, and cuts it into windows.
type cutter struct {
	*Selection
	trees *repoadapter.Trees // nil if the census kept every listing
	limit int64

	ctx    context.Context
	emit   func(*Window) error
	window *Window
	weight int64

	// What stripping has cost so far.
	dropped    int
	collisions []Problem
}

func (c *cutter) run(ctx context.Context, root *Dir, emit func(*Window) error) (err error) {
	c.ctx, c.emit, c.window = ctx, emit, &Window{}
	if c.options.Strip > 0 {
		if root, err = c.strip(root); err != nil {
			return err
		}
	}
	if err := c.descend(root); err != nil {
		return err
	}
	c.window.Last = true
	return emit(c.window)
}

func (c *cutter) descend(dir *Dir) error {
	if err := c.open(dir); err != nil {
		return err
	}
	c.window.Opened = append(c.window.Opened, dir)
	c.weight += entryWeight * int64(max(len(dir.Listed)-len(dir.Entries), 0))
	for i, entry := range dir.Entries {
		if c.weight >= c.limit && len(c.window.runs) > 0 {
			if err := c.emit(c.window); err != nil {
				return err
			}
			c.window, c.weight = &Window{}, 0
		}
		c.window.add(dir, i)
		c.weight += weight(entry.Node)
		if entry.Dir != nil {
			if err := c.descend(entry.Dir); err != nil {
				return err
			}
		}
	}
	c.window.Closed = append(c.window.Closed, dir)
	return nil
}

// open gives a directory its final entries.
func (c *cutter) open(dir *Dir) error {
	if err := c.fill(dir); err != nil || dir.twins == nil {
		return err
	}
	return c.mergeTwins(dir)
}

// fill lists a directory, without the subdirectories that would be entered in vain.
func (c *cutter) fill(dir *Dir) (err error) {
	if !dir.listed {
		if err := c.relist(dir); err != nil {
			return err
		}
		for _, entry := range dir.Entries {
			if !entry.selected() {
				if entry.Dir.fruitful, err = c.bearsFruit(entry.Dir); err != nil {
					return err
				}
			}
		}
	}
	if c.options.Filter != nil {
		dir.Entries = slices.DeleteFunc(dir.Entries, func(e Entry) bool { return !e.selected() && !e.Dir.fruitful })
	}
	return nil
}

// relist gives what the census saw, or an error: its Problems have been reported as all there are.
func (c *cutter) relist(dir *Dir) error {
	if err := c.ctx.Err(); err != nil {
		return err
	}
	if dir.listed = true; len(c.unlisted) > 0 && c.unlisted[dir.originalPath()] {
		return nil
	}
	nodes, err := c.trees.Load(c.ctx, dir.Node)
	if err != nil {
		return fmt.Errorf("reading the directory %s again: %w", dir.originalPath(), err)
	}
	dir.list(nodes, c.options.Filter)
	return nil
}

// bearsFruit tells whether a directory that is not selected leads to something that is.
func (c *cutter) bearsFruit(dir *Dir) (bool, error) {
	if dir.Node.Subtree == repoadapter.NoBlob {
		return false, nil
	}
	// The marks cannot tell if the filter may treat the same tree differently at another path,
	// or if the index has grown, and so may have given the tree another number.
	if marks := c.marks.Get(dir.Node.Subtree); (marks&fruitful == 0 || marks&metAgain == 0) && c.source.Index.Len() == c.slots {
		return marks&fruitful != 0, nil
	}
	probe := *dir
	if err := c.relist(&probe); err != nil || slices.ContainsFunc(probe.Entries, Entry.selected) {
		return err == nil, err
	}
	for _, entry := range probe.Entries {
		if found, err := c.bearsFruit(entry.Dir); found || err != nil {
			return found, err
		}
	}
	return false, nil
}
