//go:build unix

// Package layout takes a batch of directories through survey and decision. It makes
// the directories, symbolic links and special files, and says what each regular file needs.
package layout

import (
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/share"
	"github.com/restic-rush/restic-rush/internal/target/survey"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Folder is a directory of the snapshot, and its place in the target.
type Folder struct {
	*place.Dir
	Source  *catalog.Dir
	Listing *survey.Listing // nil until it has been entered

	parent *Folder
	depth  int
	device uint64
	fresh  bool // made by this run; in a dry run it does not exist
	failed bool
	// foreign is set if it holds nothing for this shard.
	foreign bool
	// disturbed is set if PutBack has found its metadata changed.
	disturbed bool

	// Its share of the batch.
	subfolders []*Folder
	files      []*content.File
	specials   []*repoadapter.Node
}

// Batch is the part of the target that one window covers.
type Batch struct {
	Opened, Closed []*Folder
	Files          []content.File // in the snapshot's order

	resumed []*Folder // opened in an earlier batch
}

// Folders follows the directories of a selection from window to window.
type Folders struct {
	root *place.Dir
	open map[*catalog.Dir]*Folder

	lots  *share.Allotter // nil outside a job
	index shard.Index
	split map[*content.File]share.Lot // of the latest batch, when a job is being finished

	mu     sync.Mutex
	failed map[string]bool // by path, without those below
	hidden map[string]bool // likewise those that a dry run cannot enter, and takes for fresh
}

// NewFolders is for one restore, which may go through the windows more than once.
func NewFolders(root *place.Dir, job *share.Job, index shard.Index) *Folders {
	return &Folders{root: root, lots: share.NewAllotter(job), index: index, open: map[*catalog.Dir]*Folder{}, failed: map[string]bool{}, hidden: map[string]bool{}}
}

func (fs *Folders) fail(f *Folder) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	f.failed, fs.failed[f.Join("")] = true, true
}

func (fs *Folders) hide(f *Folder) {
	fs.mu.Lock()
	defer fs.mu.Unlock()
	fs.hidden[f.Join("")] = true
}

// Directories returns a batch without its entries.
func (fs *Folders) Directories(w *catalog.Window) *Batch { return fs.batch(w, false) }

// Batch must be asked for the windows in order.
func (fs *Folders) Batch(w *catalog.Window) *Batch { return fs.batch(w, true) }

func (fs *Folders) batch(w *catalog.Window, withEntries bool) *Batch {
	b := &Batch{}
	for _, f := range fs.open {
		b.resumed = append(b.resumed, f)
	}
	for _, source := range w.Opened {
		f := &Folder{Dir: fs.root, Source: source}
		if f.parent = fs.open[source.Parent]; f.parent != nil {
			f.Dir, f.depth = f.parent.Child(source.Node.Name), f.parent.depth+1
			f.failed = f.parent.failed || len(fs.failed) > 0 && fs.failed[f.Join("")]
			f.fresh = len(fs.hidden) > 0 && (f.parent.fresh || fs.hidden[f.Join("")])
		}
		f.Avoid(source.Listed)
		fs.open[source], b.Opened = f, append(b.Opened, f)
	}
	if withEntries && fs.lots != nil && fs.lots.IsPart() {
		fs.addPart(b, w)
	} else if withEntries {
		fs.addEntries(b, w)
	}
	for _, source := range w.Closed {
		b.Closed = append(b.Closed, fs.open[source])
		delete(fs.open, source)
	}
	return b
}

// nest lets descend find the folders that begin in the batch.
func (b *Batch) nest() {
	for _, f := range b.Opened {
		if f.parent != nil && !f.foreign {
			f.parent.subfolders = append(f.parent.subfolders, f)
		}
	}
}

func (fs *Folders) addEntries(b *Batch, w *catalog.Window) {
	b.nest()
	files := 0
	for _, entry := range w.All() {
		if entry.Node.Type == repoadapter.File {
			files++
		}
	}
	b.Files, fs.split = make([]content.File, 0, files), map[*content.File]share.Lot{}
	var f *Folder
	for source, entry := range w.All() {
		if f == nil || f.Source != source {
			f = fs.open[source]
		}
		var lot share.Lot
		if fs.lots != nil {
			lot = fs.lots.Next(entry)
		}
		if entry.Node.Type == repoadapter.File {
			b.Files = append(b.Files, content.File{Node: entry.Node, Dir: f.Dir})
			f.files = append(f.files, &b.Files[len(b.Files)-1])
			fs.noteLot(&b.Files[len(b.Files)-1], lot)
		} else if entry.Dir == nil {
			f.specials = append(f.specials, entry.Node)
		}
	}
}

// all are the folders that may have entries in the batch.
func (b *Batch) all() []*Folder { return slices.Concat(b.resumed, b.Opened) }

// descend runs work on each folder of the batch before those below it, several at once.
func (b *Batch) descend(ctx context.Context, workers int, work func(*Folder) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(workers)
	var visit func(f *Folder) error
	visit = func(f *Folder) error {
		if err := ctx.Err(); err != nil {
			return err
		} else if err := work(f); err != nil {
			return err
		}
		for _, sub := range f.subfolders {
			sub.failed = sub.failed || f.failed
			if !group.TryGo(func() error { return visit(sub) }) {
				if err := visit(sub); err != nil {
					return err
				}
			}
		}
		return nil
	}
	tops := b.resumed
	if len(tops) == 0 {
		tops = b.Opened[:1]
	}
	for _, f := range tops {
		group.Go(func() error { return visit(f) })
	}
	return group.Wait()
}

// Forget lets go of the batch's entries, which a folder that is kept would otherwise keep too.
func (b *Batch) Forget() {
	for _, f := range b.all() {
		f.subfolders, f.files, f.specials = nil, nil, nil
	}
}
