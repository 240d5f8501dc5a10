// Package filter decides which paths of a snapshot are wanted.
//
// Patterns mean what they mean to restic: a glob for each name, "**" for any
// number of names, a leading "/" to anchor at the top, and a leading "!" to take
// back an earlier match. Literal paths have no special characters at all.
package filter

import (
	"errors"
	"slices"
)

// Patterns are the patterns of one direction, include or exclude.
type Patterns struct {
	Exact      []string
	IgnoreCase []string
}

// Rules say what a Filter selects. Exclude cannot be combined with the others.
type Rules struct {
	Include, Exclude Patterns
	// Paths are literal; a directory brings its content. Nil is no rule, while
	// an empty slice selects nothing.
	Paths []string
}

// Filter selects paths. A nil *Filter selects everything. It is safe for concurrent use.
type Filter struct {
	includes, excludes []*list
	paths              *pathTree
}

// New returns the Filter for rules, which is nil if there are none.
func New(rules Rules) (*Filter, error) {
	includes, err := rules.Include.parse()
	if err != nil {
		return nil, err
	}
	excludes, err := rules.Exclude.parse()
	if err != nil {
		return nil, err
	}
	switch {
	case excludes != nil && includes != nil:
		return nil, errors.New("exclude and include patterns are mutually exclusive")
	case excludes != nil && rules.Paths != nil:
		return nil, errors.New("exclude patterns and --files-from are mutually exclusive")
	case rules.Paths != nil:
		return &Filter{includes: includes, paths: newPathTree(rules.Paths)}, nil
	case excludes == nil && includes == nil:
		return nil, nil
	}
	return &Filter{includes: includes, excludes: excludes}, nil
}

func (p Patterns) parse() ([]*list, error) {
	var lists []*list
	if len(p.Exact) > 0 {
		l, err := parseList(p.Exact)
		if err != nil {
			return nil, err
		}
		lists = append(lists, l)
	}
	if len(p.IgnoreCase) > 0 {
		l, err := parseFoldedList(p.IgnoreCase)
		if err != nil {
			return nil, err
		}
		lists = append(lists, l)
	}
	return lists, nil
}

// Select tells whether an entry of the snapshot, with a path like "/a/b", is
// wanted, and whether anything inside it may be. It notes the path as met: for
// a path that is not from the snapshot, such as one to delete, use Peek.
func (f *Filter) Select(path string, isDir bool) (selected, descend bool) {
	selected, below, node := f.decide(path)
	if node != nil {
		node.met.Store(true)
	}
	return selected, below && isDir
}

// Peek answers as Select does, without any effect on Unmatched.
func (f *Filter) Peek(path string, isDir bool) (selected, descend bool) {
	selected, below, _ := f.decide(path)
	return selected, below && isDir
}

func (f *Filter) decide(path string) (selected, below bool, node *pathTree) {
	if !f.Narrow() {
		selected = f == nil || !f.excluded(path)
		return selected, selected, nil
	}
	if f.paths != nil {
		var buffer [usualDepth]string
		selected, node = f.paths.find(splitNames(buffer[:0], path))
		below = selected || node != nil
	}
	for _, l := range f.includes {
		matched, mayMatch := l.match(path)
		selected, below = selected || matched, below || mayMatch
	}
	return selected, below, node
}

func (f *Filter) excluded(path string) bool {
	for _, l := range f.excludes {
		if matched, _ := l.match(path); matched {
			return true
		}
	}
	return false
}

// Narrow tells whether the filter names what is wanted, so that few trees are likely needed.
func (f *Filter) Narrow() bool {
	return f != nil && f.excludes == nil
}

// Unmatched returns, sorted, the literal paths that Select never met.
func (f *Filter) Unmatched() []string {
	if f == nil || f.paths == nil {
		return nil
	}
	paths := f.paths.appendUnmet(nil, "")
	slices.Sort(paths)
	return paths
}

// Xattrs returns the test for names of extended attributes, or nil if all are wanted.
func Xattrs(include, exclude []string) (func(name string) bool, error) {
	if len(include) > 0 && len(exclude) > 0 {
		return nil, errors.New("exclude and include xattr patterns are mutually exclusive")
	}
	f, err := New(Rules{Include: Patterns{Exact: include}, Exclude: Patterns{Exact: exclude}})
	if f == nil {
		return nil, err
	}
	return func(name string) bool {
		selected, _ := f.Peek(name, false)
		return selected
	}, nil
}
