//go:build unix

package restore

import (
	"context"
	"path/filepath"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
)

// The search for moved files looks at this many names, and at a few more for each file to restore.
const (
	strayNames     = 4096
	reuseNames     = 1 << 20
	namesPerWanted = 4
)

// searches tells whether looking for moved content can be cheaper than fetching it.
func (r *restorer) searches() bool {
	profile := r.session.Link.Profile()
	return !r.DryRun && (len(r.Reuse) > 0 || profile.Remote || profile.Rotational)
}

type lister struct {
	*restorer
	ctx    context.Context
	budget int // names that may still be looked at
	found  []*source
}

// listCandidates returns the files of the --reuse directories, and those of the target that the snapshot does not have.
func (r *restorer) listCandidates(ctx context.Context, wantedFiles int) ([]*source, error) {
	if wantedFiles == 0 || !r.searches() {
		return nil, nil
	}
	l := lister{restorer: r, ctx: ctx, budget: strayNames + namesPerWanted*wantedFiles}
	l.listStrays(r.root)
	l.budget += reuseNames
	for _, path := range r.Reuse {
		absolute, err := filepath.Abs(path)
		if err != nil {
			return nil, err
		}
		l.listDir(&dir{Dir: &catalog.Dir{}, path: absolute})
	}
	return l.found, ctx.Err()
}

func (l *lister) listStrays(d *dir) {
	if d.failed || d.fresh {
		return
	}
	// A directory that only leads to the selection may be the root of a whole system.
	if d.Selected || d.parent == nil && !l.Filter.Narrow() {
		l.list(d, d.strays)
	}
	for _, sub := range d.subdirs {
		l.listStrays(sub)
	}
}

func (l *lister) listDir(d *dir) {
	names, _ := l.names(d) // What cannot be read is fetched.
	l.list(d, names)
}

func (l *lister) list(d *dir, names []string) {
	if len(names) == 0 {
		return
	}
	here, _ := l.existing(d, ".")
	for _, name := range names {
		if l.budget--; here == nil || l.budget < 0 || l.ctx.Err() != nil {
			return
		}
		switch s, _ := l.existing(d, name); {
		case s == nil || s.Device != here.Device || l.checkProtected(s) != nil:
		case s.IsDir():
			l.listDir(strayDir(d, name))
		case s.IsRegular() && s.Size > 0:
			l.found = append(l.found, &source{dir: d, name: name, stat: s})
		}
	}
}
