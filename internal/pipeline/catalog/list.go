package catalog

import (
	"fmt"
	"strings"

	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const maxDepth = 4096

var errTooDeep = fmt.Errorf("directories are nested deeper than the limit of %d; restore a subfolder with snapshot:path", maxDepth)

// list gives a directory those of its tree's nodes that the filter may want, and returns what is wrong with their names.
func (d *Dir) list(nodes []repoadapter.Node, f *filter.Filter) (faults []error) {
	d.Listed, d.Complete, d.listed = nodes, true, true
	if !f.Narrow() {
		d.Entries = make([]Entry, 0, len(nodes))
	}
	names := nameChecker{nodes: nodes}
	for i := range nodes {
		if err := names.check(i); err != nil {
			d.Complete, faults = false, append(faults, err)
		} else {
			d.consider(&nodes[i], f)
		}
	}
	return faults
}

func (d *Dir) consider(node *repoadapter.Node, f *filter.Filter) {
	isDir := node.Type == repoadapter.Dir
	selected, descend, path := true, isDir, ""
	if f != nil {
		path = d.path + "/" + node.Name
		selected, descend = f.Select(path, isDir)
	}
	if node.Type == repoadapter.Socket || !selected && !descend {
		return
	}
	entry := Entry{Node: node}
	if isDir {
		entry.Dir = &Dir{Node: node, Parent: d, Selected: selected, origin: d, path: path, depth: d.depth + 1, listed: !descend}
	}
	d.Entries = append(d.Entries, entry)
}

// selected is false for a directory that may only lead to something selected.
func (e Entry) selected() bool { return e.Dir == nil || e.Dir.Selected }

// These are about what a restore holds for an entry and for a chunk, its plan included.
const (
	entryWeight = 256
	chunkWeight = 128
)

// weight is how much of a window a node takes.
func weight(n *repoadapter.Node) int64 {
	w := entryWeight + int64(len(n.Name)+len(n.Extra.LinkTarget)) + chunkWeight*int64(len(n.Content))
	if n.Type == repoadapter.Dir {
		w += entryWeight
	}
	for _, x := range n.Extra.Xattrs {
		w += chunkWeight + int64(len(x.Name)+len(x.Value))
	}
	return w
}

func weightOf(nodes []repoadapter.Node) (sum int64) {
	for i := range nodes {
		sum += weight(&nodes[i])
	}
	return sum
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
