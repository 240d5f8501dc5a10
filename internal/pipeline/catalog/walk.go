package catalog

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const maxDepth = 4096

var errTooDeep = fmt.Errorf("directories are nested deeper than the limit of %d; restore a subfolder with snapshot:path", maxDepth)

// Options tune a walk.
type Options struct {
	Filter *filter.Filter // nil selects everything
	Strip  int            // leading components to remove from every path
	// Frugal spends requests to save bytes, for runs that may need little else from the repository.
	Frugal bool

	// The session sets the rest.
	Parallel int            // trees asked for at once
	Seen     *atomic.Uint64 // counts the entries met
}

type walker struct {
	Options
	ctx   context.Context
	group *errgroup.Group
	trees *sharedTrees

	mu       sync.Mutex
	problems []Problem
}

// Walk catalogues what the filter selects below root. It loads only the trees that may hold some of it.
func Walk(ctx context.Context, trees *repoadapter.Trees, root *repoadapter.Node, o Options) (*Catalog, error) {
	w := &walker{Options: o, trees: newSharedTrees(trees, root)}
	w.group, w.ctx = errgroup.WithContext(ctx)
	w.group.SetLimit(o.Parallel)
	top := &Dir{Node: root}
	w.group.Go(func() error { return w.walk(top, "", 0) })
	if err := w.group.Wait(); err != nil {
		return nil, err
	}
	if o.Filter != nil {
		prune(top)
	}
	slices.SortStableFunc(w.problems, func(a, b Problem) int { return strings.Compare(a.Path, b.Path) })
	return &Catalog{Root: top, Problems: w.problems}, nil
}

func (w *walker) problem(path string, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.problems = append(w.problems, Problem{path, err})
}

// walk fills dir. The path is only kept up when there is a filter to ask.
func (w *walker) walk(dir *Dir, path string, depth int) error {
	if err := w.ctx.Err(); err != nil {
		return err
	} else if depth > maxDepth {
		w.problem(dir.Path(), errTooDeep)
		return nil
	}
	nodes, err := w.trees.load(w.ctx, dir.Node)
	if repoadapter.IsDamage(err) {
		w.problem(dir.Path(), err)
		return nil
	} else if err != nil {
		return err
	}
	w.Seen.Add(uint64(len(nodes)))
	dir.Listed, dir.Complete = nodes, true
	if !w.Filter.Narrow() {
		dir.Entries = make([]Entry, 0, len(nodes))
	}
	names := nameChecker{nodes: nodes}
	for i := range nodes {
		if err := names.check(i); err != nil {
			dir.Complete = false
			w.problem(dir.Path(), err)
		} else if err := w.visit(dir, &nodes[i], path, depth); err != nil {
			return err
		}
	}
	return nil
}

func (w *walker) visit(dir *Dir, node *repoadapter.Node, path string, depth int) error {
	isDir := node.Type == repoadapter.Dir
	selected, descend := true, isDir
	if w.Filter != nil {
		path += "/" + node.Name
		selected, descend = w.Filter.Select(path, isDir)
	}
	if node.Type == repoadapter.Socket || !selected && !descend {
		return nil
	}
	entry := Entry{Node: node}
	if isDir {
		entry.Dir = &Dir{Node: node, Parent: dir, Selected: selected}
	}
	dir.Entries = append(dir.Entries, entry)
	if !descend {
		return nil
	}
	below := func() error { return w.walk(entry.Dir, path, depth+1) }
	if w.group.TryGo(below) {
		return nil
	}
	return below()
}

// prune drops the directories that were entered in vain.
func prune(dir *Dir) {
	dir.Entries = slices.DeleteFunc(dir.Entries, func(e Entry) bool {
		if e.Dir == nil {
			return false
		}
		prune(e.Dir)
		return !e.Dir.Selected && len(e.Dir.Entries) == 0
	})
}

// nameChecker finds the names of a tree that are unsafe or repeated.
type nameChecker struct {
	nodes []repoadapter.Node
	seen  map[string]bool // only once the names turn out not to be sorted
}

func (c *nameChecker) check(i int) error {
	name := c.nodes[i].Name
	if c.seen == nil && i > 0 && name <= c.nodes[i-1].Name {
		c.seen = map[string]bool{}
		for _, earlier := range c.nodes[:i] {
			c.seen[earlier.Name] = true
		}
	}
	if name == "" || name == "." || name == ".." || strings.IndexByte(name, '/') >= 0 || strings.IndexByte(name, 0) >= 0 {
		return fmt.Errorf("invalid child node name %q", name)
	}
	if c.seen[name] {
		return fmt.Errorf("the name %q stands twice in the snapshot; the first is used", name)
	} else if c.seen != nil {
		c.seen[name] = true
	}
	return nil
}
