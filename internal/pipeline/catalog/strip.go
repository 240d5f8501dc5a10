package catalog

import (
	"errors"
	"slices"
)

var errCollision = errors.New("another entry has the same path once components are stripped; strip fewer, or select one of them")

// Strip removes n leading components from every path, and returns how many
// files that leaves without a name. Directories that come to share a path are
// merged. Of other entries the first stays, and the rest become Problems.
func (c *Catalog) Strip(n int) (dropped int) {
	for ; n > 0 && len(c.Root.Entries) > 0; n-- {
		root := &Dir{Node: c.Root.Node, Complete: c.Root.Complete}
		var sources []*Dir
		for _, entry := range c.Root.Entries {
			if entry.Dir == nil {
				dropped++
			} else {
				sources = append(sources, entry.Dir)
			}
		}
		c.merge(root, sources, n == 1)
		c.Root = root
	}
	return dropped
}

// merge moves the content of sources into dir. Collisions only matter in the last
// round, since a later one may strip the name that collides.
func (c *Catalog) merge(dir *Dir, sources []*Dir, last bool) {
	first := map[string]Entry{}
	for _, entry := range dir.Entries {
		first[entry.Node.Name] = entry
	}
	twins := map[*Dir][]*Dir{}
	dir.Listed = slices.Clip(dir.Listed) // Other directories may share it.
	for _, source := range sources {
		dir.Listed, dir.Complete = append(dir.Listed, source.Listed...), dir.Complete && source.Complete
		for _, entry := range source.Entries {
			if entry.Dir != nil {
				entry.Dir.Parent = dir
			}
			switch taken, collides := first[entry.Node.Name]; {
			case !collides || !last:
				first[entry.Node.Name] = entry
				dir.Entries = append(dir.Entries, entry)
			case taken.Dir != nil && entry.Dir != nil:
				twins[taken.Dir] = append(twins[taken.Dir], entry.Dir)
			default:
				c.Problems = append(c.Problems, Problem{dir.Join(entry.Node.Name), errCollision})
			}
		}
	}
	for _, entry := range dir.Entries {
		if others := twins[entry.Dir]; others != nil {
			c.merge(entry.Dir, others, last)
		}
	}
}
