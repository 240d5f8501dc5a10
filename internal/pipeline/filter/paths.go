package filter

import (
	"path"
	"sync/atomic"
)

// A pathTree is a set of literal paths, a name a level.
type pathTree struct {
	children map[string]*pathTree
	listed   bool
	met      atomic.Bool
}

func (t *pathTree) add(names []string) {
	for _, name := range names {
		child := t.children[name]
		if child == nil {
			if t.children == nil {
				t.children = map[string]*pathTree{}
			}
			child = &pathTree{}
			t.children[name] = child
		}
		t = child
	}
	t.listed = true
}

// find tells whether a path or one of its parents is listed. The node is the
// path's own, and nil if nothing at or below the path is listed.
func (t *pathTree) find(names []string) (covered bool, node *pathTree) {
	for _, name := range names {
		if t = t.children[name]; t == nil {
			break
		}
		covered = covered || t.listed
	}
	return covered, t
}

// appendUnmet appends the listed paths below dir that were never met.
func (t *pathTree) appendUnmet(paths []string, dir string) []string {
	for name, child := range t.children {
		childPath := path.Join(dir, name)
		if child.listed && name != root && !child.met.Load() {
			paths = append(paths, childPath)
		}
		paths = child.appendUnmet(paths, childPath)
	}
	return paths
}

func newPathTree(paths []string) *pathTree {
	t := &pathTree{}
	for _, p := range paths {
		if p = path.Clean("/" + p); p == root {
			t.add([]string{root})
		} else {
			t.add(splitNames(nil, p))
		}
	}
	return t
}
