//go:build unix

package content

import (
	"context"
	"path"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// earlier knows where the batches so far have put the chunks that later ones need, so that none is fetched twice.
type earlier struct {
	files   *scratch.Table[repoadapter.Blob, uint32] // counted from 1
	offsets *scratch.Table[repoadapter.Blob, uint64]
	paths   *scratch.Shelf[uint32] // by file
	count   uint32
}

// Remember follows a batch that is filled and checked. A dry run has put nothing anywhere.
func (fl *Filler) Remember(files []File, neededLater func(repoadapter.Blob) bool) {
	if fl.Tree.DryRun {
		return
	}
	if space := fl.Session.Scratch; fl.earlier == nil {
		fl.earlier = &earlier{
			files: scratch.NewTable[repoadapter.Blob, uint32](space), offsets: scratch.NewTable[repoadapter.Blob, uint64](space),
			paths: scratch.NewShelf[uint32](space),
		}
	}
	for i := range files {
		if f := &files[i]; !f.Follows && f.State != Failed && f.State != Kept && f.State != Wanted {
			fl.earlier.add(fl.Chunks, f, neededLater)
		}
	}
}

func (e *earlier) add(chunks Chunks, f *File, neededLater func(repoadapter.Blob) bool) {
	named := false
	for n := range chunks.places(f) {
		if !neededLater(n.blob()) || e.files.Get(n.blob()) != 0 {
			continue
		}
		if !named {
			named, e.count = true, e.count+1
			e.paths.Put(e.count, []byte(f.Dir.Join(f.Where())))
		}
		e.files.Set(n.blob(), e.count)
		e.offsets.Set(n.blob(), uint64(n.offset))
	}
}

// copyEarlier fills the places whose chunk an earlier batch has written, and returns the others.
func (w *writer) copyEarlier(ctx context.Context, needs []need) ([]need, error) {
	if w.earlier == nil {
		return needs, nil
	}
	from := &reopened{earlier: w.earlier, dirs: map[string]*place.Dir{"/": w.Tree.Root}, sources: map[uint32]*source{}}
	defer from.close(w.Tree)
	var copies []localCopy
	needs = slices.DeleteFunc(needs, func(n need) bool {
		s := from.source(w.earlier.files.Get(n.blob()))
		if s != nil {
			copies = append(copies, localCopy{n, spot{s, int64(w.earlier.offsets.Get(n.blob()))}})
		}
		return s != nil
	})
	w.chooseClones(copies)
	failed, err := w.copyLocal(ctx, copies)
	if len(failed) == 0 {
		return needs, err
	}
	for _, n := range failed {
		w.earlier.files.Set(n.blob(), 0) // This batch will give it a new home.
	}
	return inSnapshotOrder(append(needs, failed...)), err
}

// reopened finds files of earlier batches again, by their paths from the target's root.
type reopened struct {
	*earlier
	dirs    map[string]*place.Dir
	sources map[uint32]*source
}

// source is nil for the file 0, and for one whose path has been lost.
func (r *reopened) source(file uint32) *source {
	if s, known := r.sources[file]; known || file == 0 {
		return s
	}
	var s *source
	if full := string(r.paths.Get(file)); strings.HasPrefix(full, "/") && path.Clean(full) == full {
		s = &source{dir: r.dir(path.Dir(full)), name: path.Base(full), ours: true}
	}
	r.sources[file] = s
	return s
}

func (r *reopened) dir(full string) *place.Dir {
	if r.dirs[full] == nil {
		r.dirs[full] = r.dir(path.Dir(full)).Child(path.Base(full))
	}
	return r.dirs[full]
}

func (r *reopened) close(tree *place.Tree) {
	for _, s := range r.sources {
		if s != nil {
			_ = tree.Handles.Close(&s.handle) // It was only read.
		}
	}
	for _, d := range r.dirs {
		if d != tree.Root {
			d.Close()
		}
	}
}
