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
		return missing.flag.choices
	case err != nil:
		return nil
	case strings.HasPrefix(typed, "-") && !s.literal:
		return flagCandidates(s.flags, strings.Contains(typed, "="))
	case len(words) > 0:
		return nil
	}
	var names []string
	for _, child := range p.last().Commands {
		names = append(names, child.Name)
	}
	return append(names, p.last().Words...)
}

func flagCandidates(flags []Flag, withValues bool) []string {
	var candidates []string
	for _, f := range flags {
		if !withValues {
			candidates = append(candidates, "--"+f.long)
			continue
		}
		for _, choice := range f.choices {
			candidates = append(candidates, "--"+f.long+"="+choice)
		}
	}
	return candidates
}
