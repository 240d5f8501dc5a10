package filter

import (
	"path"
	"strings"
)

// root stands first in the names of an absolute path or pattern.
const root = "/"

const wildcards = `\[]*?`

// A glob matches one name. The common shapes avoid the general matcher.
type glob struct {
	text  string
	shape shape
}

type shape uint8

const (
	literal shape = iota
	suffix        // "*text"
	prefix        // "text*"
	general
)

func parseGlob(text string) (glob, error) {
	switch {
	case !strings.ContainsAny(text, wildcards):
		return glob{text, literal}, nil
	case text[0] == '*' && !strings.ContainsAny(text[1:], wildcards):
		return glob{text[1:], suffix}, nil
	case text[len(text)-1] == '*' && !strings.ContainsAny(text[:len(text)-1], wildcards):
		return glob{text[:len(text)-1], prefix}, nil
	}
	_, err := path.Match(text, "")
	return glob{text, general}, err
}

func (g glob) matches(name string) bool {
	switch g.shape {
	case literal:
		return name == g.text
	case suffix:
		return strings.HasSuffix(name, g.text)
	case prefix:
		return strings.HasPrefix(name, g.text)
	}
	matched, _ := path.Match(g.text, name) // parseGlob checked the syntax
	return matched
}

// A run is a series of globs that must match neighbouring names.
type run []glob

func (r run) begins(names []string) bool {
	if len(r) > len(names) {
		return false
	}
	for i := len(r) - 1; i >= 0; i-- {
		if !r[i].matches(names[i]) {
			return false
		}
	}
	return true
}

// A pattern is one or more runs, with "**" between them. It matches a path if it
// matches any stretch of its names, so what matches a directory matches its content.
type pattern struct {
	runs              []run
	globs             int
	absolute, negated bool
}

func parsePattern(text string) (pattern, error) {
	text, negated := strings.CutPrefix(text, "!")
	text = path.Clean(text)
	if text == root {
		text = "/**"
	}
	p := pattern{runs: []run{nil}, absolute: text[0] == '/', negated: negated}
	for _, name := range splitNames(nil, text) {
		if name == "**" {
			p.runs = append(p.runs, nil)
			continue
		}
		g, err := parseGlob(name)
		if err != nil {
			return pattern{}, err
		}
		last := &p.runs[len(p.runs)-1]
		*last = append(*last, g)
		p.globs++
	}
	return p, nil
}

// splitNames appends the names in a path to buffer.
func splitNames(buffer []string, path string) []string {
	if rest, absolute := strings.CutPrefix(path, "/"); absolute {
		buffer, path = append(buffer, root), rest
	}
	for {
		slash := strings.IndexByte(path, '/')
		if slash < 0 {
			return append(buffer, path)
		}
		buffer, path = append(buffer, path[:slash]), path[slash+1:]
	}
}

func (p *pattern) matches(names []string) bool {
	if p.absolute {
		return p.matchesAt(names, 0)
	}
	first := 0
	if names[0] == root {
		first = 1
	}
	for start := len(names) - p.globs; start >= first; start-- {
		if p.matchesAt(names, start) {
			return true
		}
	}
	return false
}

// matchesAt places the first run at start, and each later one as early as it fits.
func (p *pattern) matchesAt(names []string, start int) bool {
	if !p.runs[0].begins(names[start:]) {
		return false
	}
	next, skipped := start+len(p.runs[0]), 0
	for i := 1; i < len(p.runs); i++ {
		// As in restic, each "**" still to come counts as one name of the path
		// here, though it may then stand for none.
		maySkip := len(names) - p.globs - (len(p.runs) - 1 - i)
		for next < len(names) && skipped <= maySkip && !p.runs[i].begins(names[next:]) {
			next++
			skipped++
		}
		if skipped > maySkip || next+len(p.runs[i]) > len(names) {
			return false
		}
		next += len(p.runs[i])
	}
	return true
}

// mayMatchBelow tells whether the pattern could match something inside a directory.
func (p *pattern) mayMatchBelow(names []string) bool {
	first := p.runs[0]
	return !p.absolute || first[:min(len(first), len(names))].begins(names)
}

// literalPath returns the names of a pattern that is just an absolute path.
func (p *pattern) literalPath() ([]string, bool) {
	if !p.absolute || len(p.runs) > 1 {
		return nil, false
	}
	names := make([]string, p.globs)
	for i, g := range p.runs[0] {
		if g.shape != literal {
			return nil, false
		}
		names[i] = g.text
	}
	return names, true
}
