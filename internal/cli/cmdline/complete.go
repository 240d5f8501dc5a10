package cmdline

import (
	"errors"
	"strings"
)

// Suggest returns what the last of args, which may be empty, can be completed
// to. Where it has nothing to offer, a shell should offer file names.
func (c *Command) Suggest(args []string) []string {
	if len(args) == 0 {
		return nil
	}
	typed := args[len(args)-1]
	p, before := c.resolve(args[:len(args)-1])
	var matches []string
	for _, candidate := range p.candidates(before, typed) {
		if strings.HasPrefix(candidate, typed) {
			matches = append(matches, candidate)
		}
	}
	return matches
}

func (p path) candidates(before []string, typed string) []string {
	s := scanner{flags: p.flags(), rest: before}
	words, err := s.words()
	var missing missingValueError
	switch {
	case errors.As(err, &missing):
		return missing.flag.values("", typed)
	case err != nil:
		return nil
	case strings.HasPrefix(typed, "-") && !s.literal:
		return flagCandidates(s.flags, typed)
	case len(words) > 0:
		return nil
	}
	var names []string
	for _, child := range p.last().Commands {
		names = append(names, child.Name)
	}
	return append(names, p.last().Words...)
}

func flagCandidates(flags []Flag, typed string) []string {
	var candidates []string
	for _, f := range flags {
		if name := "--" + f.long; !strings.Contains(typed, "=") {
			candidates = append(candidates, name)
		} else if value, ok := strings.CutPrefix(typed, name+"="); ok {
			candidates = append(candidates, f.values(name+"=", value)...)
		}
	}
	return candidates
}

// values puts prefix before each choice. In a list, the choices go on from the last comma.
func (f Flag) values(prefix, typed string) (values []string) {
	if f.listed {
		prefix += typed[:strings.LastIndex(typed, ",")+1]
	}
	for _, choice := range f.choices {
		values = append(values, prefix+choice)
	}
	return values
}
