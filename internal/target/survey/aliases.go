//go:build unix

package survey

import (
	"slices"
	"strings"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
)

// fold gives one spelling to all the names that some file system takes for the same.
func fold(name string) string {
	return norm.NFD.String(cases.Fold().String(strings.ToUpper(strings.TrimRight(name, ". "))))
}

// resolveAliases deals with names that exist under another spelling, as they do where case is ignored or
// Unicode normalised. That spelling is no stray, and if it is another entry's, the two cannot both be restored.
// Spellings come first, since such file systems may give each of them an inode number of its own.
func (l *Listing) resolveAliases(d *place.Dir, stray map[string]bool, aliases []string) {
	bySpelling := map[string][]string{}
	for name := range stray {
		bySpelling[fold(name)] = append(bySpelling[fold(name)], name)
	}
	var byIdentity map[fsops.Identity][]string
	taken := map[string]bool{}
	l.collisions = map[string]bool{}
	for _, alias := range aliases {
		spellings := bySpelling[fold(alias)]
		if len(spellings) != 1 {
			if byIdentity == nil {
				byIdentity = identify(d, stray)
			}
			if s, _ := d.Lstat(alias); s != nil && byIdentity[s.Identity] != nil {
				spellings = byIdentity[s.Identity]
			}
		}
		l.Puzzling = l.Puzzling || len(spellings) == 0
		l.collisions[alias] = len(spellings) > 0 && !slices.ContainsFunc(spellings, func(name string) bool { return stray[name] && !taken[name] })
		for _, name := range spellings {
			taken[name] = true
		}
	}
	l.Strays = slices.DeleteFunc(l.Strays, func(name string) bool { return taken[name] })
}

func identify(d *place.Dir, names map[string]bool) map[fsops.Identity][]string {
	byIdentity := map[fsops.Identity][]string{}
	for name := range names {
		if s, _ := d.Lstat(name); s != nil {
			byIdentity[s.Identity] = append(byIdentity[s.Identity], name)
		}
	}
	return byIdentity
}

// dropNewcomers leaves out the names that were not listed only because another run has made them since.
func dropNewcomers(d *place.Dir, aliases []string) []string {
	if len(aliases) == 0 {
		return nil
	}
	names, _ := d.Names(0) // Otherwise all are taken for aliases.
	slices.Sort(names)
	return slices.DeleteFunc(aliases, func(alias string) bool {
		_, there := slices.BinarySearch(names, alias)
		return there
	})
}
