//go:build unix

package restore

import (
	"errors"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// survey looks at a directory that was already there.
func (r *restorer) survey(d *dir, at int) error {
	xattrs, _ := (&fsops.Entry{FD: at, Dir: at, Name: ".", Place: d}).Xattrs()
	d.inheritsACLs = slices.Contains(xattrs, defaultACL)
	names, err := fsops.Names(at)
	if err != nil || len(names) == 0 {
		return err
	}
	unclaimed := make(map[string]bool, len(names))
	for _, name := range names {
		unclaimed[name] = true
	}
	var aliases []string
	for i := range d.Listed {
		name := d.Listed[i].Name
		// Merged directories can list a name twice.
		if _, present := unclaimed[name]; present {
			unclaimed[name] = false
		} else if _, err := fsops.Lstat(at, name); err == nil {
			aliases = append(aliases, name)
		}
	}
	d.strays = slices.DeleteFunc(names, func(name string) bool { return !unclaimed[name] })
	if len(aliases) > 0 {
		resolveAliases(d, at, aliases)
	}
	if slices.ContainsFunc(d.strays, func(name string) bool { return strings.HasPrefix(name, temporaryPrefix) }) {
		r.findLeftovers(d, unclaimed)
	}
	return nil
}

var errCollision = errors.New("the target does not tell it from another name in the snapshot, which differs in case or accents; restore it elsewhere")

// resolveAliases deals with names that exist under another spelling, as they do where
// case is ignored or Unicode normalised. That spelling is no stray, and if it is
// another entry's, the two cannot both be restored.
func resolveAliases(d *dir, at int, aliases []string) {
	names := map[fsops.Identity]uint32{}
	for i := range d.Listed {
		if s, err := fsops.Lstat(at, d.Listed[i].Name); err == nil {
			names[s.Identity]++
		}
	}
	d.collisions = map[string]bool{}
	for _, name := range aliases {
		s, _ := fsops.Lstat(at, name)
		d.collisions[name] = names[s.Identity] > 1 && (s.IsDir() || names[s.Identity] > s.Links)
	}
	d.strays = slices.DeleteFunc(d.strays, func(name string) bool {
		s, err := fsops.Lstat(at, name)
		return err != nil || names[s.Identity] > 0
	})
}

// findLeftovers sets apart the temporary files that an interrupted run made for these entries.
func (r *restorer) findLeftovers(d *dir, strays map[string]bool) {
	d.leftovers = map[string]bool{}
	for _, entry := range d.Entries {
		if name := d.temporaryName(entry.Node.Name); strays[name] {
			d.leftovers[name] = true
		}
	}
	d.strays = slices.DeleteFunc(d.strays, func(name string) bool { return d.leftovers[name] })
}
