//go:build unix

package restore

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// dir is a directory of the target.
type dir struct {
	*catalog.Dir
	parent  *dir
	path    string // only of a root
	handle  handle
	subdirs []*dir
	files   []file

	lookalikes   []string        // names in the snapshot that look temporary
	strays       []string        // names that are not in the snapshot
	collisions   map[string]bool // names that lead to another entry
	leftovers    map[string]bool // temporary files of an interrupted run
	unfinished   atomic.Int32    // subdirectories that wait for their metadata
	fresh        bool            // made by this run; in a dry run it does not exist
	failed       bool
	inheritsACLs bool // what is made in it gets extended attributes unasked
}

// mirror builds the dirs and files of a catalog, and returns how many directories there are.
func (r *restorer) mirror(root *catalog.Dir) (dirs int) {
	r.files = make([]*file, 0, countFiles(root))
	var build func(source *catalog.Dir, parent *dir) *dir
	build = func(source *catalog.Dir, parent *dir) *dir {
		dirs++
		files := 0
		for _, entry := range source.Entries {
			if entry.Node.Type == repoadapter.File {
				files++
			}
		}
		d := &dir{Dir: source, parent: parent, files: make([]file, 0, files)}
		for i := range source.Listed {
			if name := source.Listed[i].Name; strings.HasPrefix(name, temporaryPrefix) {
				d.lookalikes = append(d.lookalikes, name)
			}
		}
		for _, entry := range source.Entries {
			if entry.Dir != nil {
				d.subdirs = append(d.subdirs, build(entry.Dir, d))
			} else if entry.Node.Type == repoadapter.File {
				d.files = append(d.files, file{node: entry.Node, dir: d, number: uint32(len(r.files))})
				r.files = append(r.files, &d.files[len(d.files)-1])
			}
		}
		return d
	}
	r.root = build(root, nil)
	return dirs
}

func countFiles(root *catalog.Dir) (files int) {
	for _, entry := range root.All() {
		if entry.Node.Type == repoadapter.File {
			files++
		}
	}
	return files
}

// strayDir stands for a directory that is not in the snapshot.
func strayDir(parent *dir, name string) *dir {
	return &dir{Dir: &catalog.Dir{Node: &repoadapter.Node{Name: name}, Parent: parent.Dir}, parent: parent}
}

// enter returns the directory's descriptor, which is valid until leave.
func (r *restorer) enter(d *dir) (int, error) {
	return r.handles.acquire(&d.handle, func() (int, error) {
		if d.parent == nil {
			return fsops.OpenPath(d.path)
		}
		return r.openIn(d.parent, d.Node.Name, fsops.OpenDir)
	})
}

func (r *restorer) leave(d *dir) { r.handles.release(&d.handle) }

// in runs work with the directory's descriptor.
func (r *restorer) in(d *dir, work func(at int) error) error {
	at, err := r.enter(d)
	if err != nil {
		return err
	}
	defer r.leave(d)
	return work(at)
}

func (r *restorer) openIn(d *dir, name string, open func(at int, name string) (int, error)) (fd int, err error) {
	err = r.in(d, func(at int) (err error) {
		fd, err = open(at, name)
		return err
	})
	return fd, err
}

// FullPath implements fsops.Place.
func (d *dir) FullPath(name string) string {
	root := d
	for root.parent != nil {
		root = root.parent
	}
	return filepath.Join(root.path, d.Join(name))
}

const temporaryPrefix = ".restic-rush-"

// temporaryName is where an entry is made before it takes its own name. It is the
// same in every run, so that what an interrupted one left is found again.
func (d *dir) temporaryName(name string) string {
	for {
		sum := sha256.Sum256([]byte(name))
		name = temporaryPrefix + hex.EncodeToString(sum[:12])
		if !slices.Contains(d.lookalikes, name) {
			return name
		}
	}
}

// descend runs work on a directory and then on those below it, several at once.
// It passes over what lies below a failed directory.
func (r *restorer) descend(ctx context.Context, work func(context.Context, *dir) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(r.workers)
	var visit func(d *dir) error
	visit = func(d *dir) error {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := work(ctx, d); err != nil || d.failed {
			return err
		}
		for _, sub := range d.subdirs {
			if !group.TryGo(func() error { return visit(sub) }) {
				if err := visit(sub); err != nil {
					return err
				}
			}
		}
		return nil
	}
	group.Go(func() error { return visit(r.root) })
	return group.Wait()
}
