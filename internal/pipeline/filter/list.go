package filter

import (
	"fmt"
	"slices"
	"strings"
)

// usualDepth is how many names of a path fit on the stack.
const usualDepth = 32

// A list holds patterns in order: a negated one takes back what earlier ones matched.
type list struct {
	patterns []pattern
	// paths holds the patterns that are plain absolute paths, where order does
	// not matter, so that a generated list of any length costs one look-up.
	paths    pathTree
	foldCase bool
}

func parseList(texts []string) (*list, error) {
	ordered := slices.ContainsFunc(texts, func(text string) bool { return strings.HasPrefix(text, "!") })
	l := &list{}
	for _, text := range texts {
		if text == "" {
			continue
		}
		p, err := parsePattern(text)
		if err != nil {
			return nil, fmt.Errorf(`invalid pattern %q: close each [ with ], or write \[ and \\ for the characters themselves`, text)
		}
		if names, ok := p.literalPath(); ok && !ordered {
			l.paths.add(names)
		} else {
			l.patterns = append(l.patterns, p)
		}
	}
	return l, nil
}

func parseFoldedList(texts []string) (*list, error) {
	lower := make([]string, len(texts))
	for i, text := range texts {
		lower[i] = strings.ToLower(text)
	}
	l, err := parseList(lower)
	if err != nil {
		return nil, err
	}
	l.foldCase = true
	return l, nil
}

// match tells whether the list matches path, and whether it could match below it.
func (l *list) match(path string) (matched, below bool) {
	if l.foldCase {
		path = strings.ToLower(path)
	}
	var buffer [usualDepth]string
	names := splitNames(buffer[:0], path)
	matched, node := l.paths.find(names)
	below = matched || node != nil
	for i := range l.patterns {
		p := &l.patterns[i]
		if !p.negated {
			matched = matched || p.matches(names)
			below = below || p.mayMatchBelow(names)
		} else if (matched || below) && p.matches(names) {
			matched, below = false, false
		}
	}
	return matched, below
}
