package catalog

import (
	"errors"
	"slices"
)

var errCollision = errors.New("another entry has the same path once components are stripped; strip fewer, or select one of them")

// strip returns a new root, whose twins are the directories whose whole path is stripped.
func (c *cutter) strip(top *Dir) (*Dir, error) {
	root := &Dir{Node: top.Node, Complete: true, listed: true}
	return root, c.gather(root, top, c.options.Strip)
}

func (c *cutter) gather(root, dir *Dir, levels int) error {
	if levels == 0 {
		root.twins = append(root.twins, dir)
		return nil
	} else if err := c.fill(dir); err != nil {
		return err
	}
	root.Complete = root.Complete && dir.Complete
	for _, entry := range dir.Entries {
		if entry.Dir == nil {
			c.dropped++
		} else if err := c.gather(root, entry.Dir, levels-1); err != nil {
			return err
		}
	}
	dir.release()
	return nil
}

// mergeTwins moves their content into dir. Directories that come to share a path
// become twins in turn. Of other entries the first stays, and the rest collide.
func (c *cutter) mergeTwins(dir *Dir) error {
	first := make(map[string]*Dir, len(dir.Entries)) // nil for what is no directory
	for _, entry := range dir.Entries {
		first[entry.Node.Name] = entry.Dir
	}
	dir.Listed = slices.Clip(dir.Listed) // Other directories may share it.
	for _, twin := range dir.twins {
		if err := c.fill(twin); err != nil {
			return err
		}
		dir.Listed, dir.Complete = append(dir.Listed, twin.Listed...), dir.Complete && twin.Complete
		for _, entry := range twin.Entries {
			if entry.Dir != nil {
				entry.Dir.Parent = dir
			}
			switch taken, collides := first[entry.Node.Name]; {
			case !collides:
				first[entry.Node.Name] = entry.Dir
				dir.Entries = append(dir.Entries, entry)
			case taken != nil && entry.Dir != nil:
				taken.twins = append(taken.twins, entry.Dir)
			default:
				c.collisions = append(c.collisions, Problem{dir.Join(entry.Node.Name), errCollision})
			}
		}
		twin.release()
	}
	dir.twins = nil
	return nil
}
