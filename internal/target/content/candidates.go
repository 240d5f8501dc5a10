//go:build unix

package content

import (
	"context"
	"fmt"

	"github.com/restic-rush/restic-rush/internal/target/place"
)

// The search for moved files looks at this many names, and at a few more for each file to restore.
const (
	strayNames     = 4096
	reuseNames     = 1 << 20
	namesPerWanted = 4
	// mostStrays of the target are kept in mind, however many batches there are.
	mostStrays = 200_000
)

// searches tells whether looking for moved content can be cheaper than fetching it.
func searches(t *Tools) bool {
	profile := t.Session.Link.Profile()
	return !t.Tree.DryRun && (len(t.Reuse) > 0 || profile.Remote || profile.Rotational)
}

// candidates are the files of the --reuse directories, and those of the target that the snapshot does not have.
type candidates struct {
	*Tools
	offered []strays // not yet looked at
	names   int      // that were ever offered
	budget  int      // names that may still be looked at
	found   []*source
	reused  bool // the --reuse directories have been listed
}

type strays struct {
	dir   *place.Dir
	names []string
}

// CheckReuse fails for a --reuse directory that cannot serve.
func (t *Tools) CheckReuse() error {
	for _, path := range t.Reuse {
		fd, err := t.Tree.FS.OpenPath(path)
		if err != nil {
			return fmt.Errorf("--reuse %s: %w; it must be a directory that you can read", path, err)
		}
		_ = t.Tree.FS.Close(fd)
	}
	return nil
}

func (c *candidates) offer(d *place.Dir, names []string) {
	if c.names < mostStrays && len(names) > 0 && searches(c.Tools) {
		c.offered, c.names = append(c.offered, strays{d, names}), c.names+len(names)
	}
}

// list returns all that is known once a batch with this many wanted files has looked.
func (c *candidates) list(ctx context.Context, wantedFiles int) ([]*source, error) {
	if wantedFiles == 0 || !searches(c.Tools) {
		return nil, nil
	}
	c.budget = min(strayNames+namesPerWanted*wantedFiles, mostStrays-len(c.found))
	for _, s := range c.offered {
		c.look(ctx, s.dir, s.names)
	}
	c.offered = nil
	if !c.reused {
		c.reused, c.budget = true, max(c.budget, 0)+reuseNames
		for _, path := range c.Reuse {
			d, err := c.Tree.Elsewhere(path)
			if err != nil {
				return nil, err
			}
			c.lookInto(ctx, d)
		}
	}
	return c.found, ctx.Err()
}

func (c *candidates) lookInto(ctx context.Context, d *place.Dir) {
	names, _ := d.Names(0) // What cannot be read is fetched.
	c.look(ctx, d, names)
}

func (c *candidates) look(ctx context.Context, d *place.Dir, names []string) {
	if len(names) == 0 {
		return
	}
	here, _ := d.Lstat(".")
	for _, name := range names {
		if c.budget--; here == nil || c.budget < 0 || ctx.Err() != nil {
			return
		}
		switch s, _ := d.Lstat(name); {
		case s == nil || s.Device != here.Device || c.Tree.Owner(s) != "":
		case s.IsDir():
			c.lookInto(ctx, d.Child(name))
		case s.IsRegular() && s.Size > 0:
			c.found = append(c.found, &source{dir: d, name: name, stat: s})
		}
	}
}
