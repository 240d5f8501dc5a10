//go:build unix

package content

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/base/parallel"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Filler fills one batch of files after another.
type Filler struct {
	*Tools
	wouldFetch []repoadapter.Blob
	candidates candidates
}

// NewFiller is for one restore.
func NewFiller(t *Tools) *Filler { return &Filler{Tools: t, candidates: candidates{Tools: t}} }

// Offer names strays that may hold wanted chunks.
func (fl *Filler) Offer(d *place.Dir, strays []string) { fl.candidates.offer(d, strays) }

// Foreseen is what a dry run would have fetched for the latest batch, in order.
func (fl *Filler) Foreseen() []repoadapter.Blob { return fl.wouldFetch }

// batch is the work on some files.
type batch struct {
	*writer
	comparer   comparer
	wouldFetch *[]repoadapter.Blob
}

// Fill brings every wanted file to its content, but for those that follow another. They are in the snapshot's order.
func (fl *Filler) Fill(ctx context.Context, files []File) error {
	fl.wouldFetch = nil
	wanted := make([]*File, 0, len(files))
	for i := range files {
		if f := &files[i]; f.State == Wanted && !f.Follows {
			f.number, wanted = uint32(i), append(wanted, f)
		}
	}
	candidates, err := fl.candidates.list(ctx, len(wanted))
	if err != nil || len(wanted) == 0 {
		return err
	}
	sealer := &sealer{Tools: fl.Tools, ended: make(chan struct{})}
	b := &batch{&writer{Tools: fl.Tools, sealer: sealer}, comparer{fl.Tools, sealer}, &fl.wouldFetch}
	defer b.startEviction(ctx)()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return sealer.run(ctx) })
	group.Go(func() error {
		err := b.transfer(ctx, wanted, candidates)
		if err == nil {
			close(sealer.ended)
		}
		return err
	})
	if err = group.Wait(); err != nil {
		b.leave(wanted, err)
	}
	return err
}

// Zeros is how many bytes of the files that are not yet whole --sparse would leave out at least.
func (fl *Filler) Zeros(files []File) (bytes int64) {
	for i := range files {
		if f := &files[i]; f.State != Kept && f.State != Unchanged && f.Node.Extra.Missing == nil {
			for _, blob := range f.Node.Content {
				if fl.Chunks.isZeros(blob) {
					bytes += fl.Chunks.size(blob)
				}
			}
		}
	}
	return bytes
}

// start counts a file that is to be written, and appends the places that it lacks.
// The caller must settle it once more than that.
func (b *batch) start(f *File, needs []need) []need {
	if f.Part == nil {
		b.Tally.FilesTotal.Add(1)
	}
	b.Tally.BytesTotal.Add(f.counted(0, f.Size))
	before := len(needs)
	for n := range b.Chunks.places(f) {
		if f.has(n.chunk) {
			b.Tally.BytesDone.Add(f.counted(n.offset, b.Chunks.size(n.blob())))
		} else {
			needs = append(needs, n)
		}
	}
	f.remaining.Store(int32(len(needs)-before) + 1)
	return needs
}

func (b *batch) transfer(ctx context.Context, files []*File, candidates []*source) error {
	absent, existing := make([]*File, 0, len(files)), []*File(nil)
	places := 0
	for _, f := range files {
		if f.findOld() {
			existing = append(existing, f)
		} else {
			absent, places = append(absent, f), places+len(f.Node.Content)
		}
	}
	needs := make([]need, 0, places)
	for _, f := range absent {
		needs = b.start(f, needs)
	}
	if err := parallel.ForEach(ctx, b.Workers, absent, b.letFinish); err != nil {
		return err
	}
	if len(existing)+len(candidates) == 0 {
		return b.fetch(ctx, needs, 0)
	}
	w := b.newWaves(existing, candidates)
	w.addAbsent(needs)
	if err := w.compareAndFetch(ctx, existing); err != nil {
		return err
	}
	return w.finish(ctx, existing)
}

// letFinish gives up the hold that start put on a file.
func (b *batch) letFinish(f *File) error {
	if !b.Tree.DryRun {
		return b.settle(f)
	}
	for n := range b.Chunks.places(f) {
		if !f.has(n.chunk) {
			b.Tally.BytesDone.Add(uint64(b.Chunks.size(n.blob())))
		}
	}
	if f.State = Waiting; f.Action != decide.Displace {
		f.State = Written
		b.Tally.Done(f.Outcome(), f.Dir, f.Node.Name, f.Size)
	}
	return nil
}

// fetch fills places from the repository, with this much memory or else all.
func (b *batch) fetch(ctx context.Context, needs []need, memory int64) error {
	needs, err := b.copyEarlier(ctx, needs)
	if err != nil {
		return err
	}
	needs, twins := b.splitTwins(needs)
	if err := b.download(ctx, needs, memory); err != nil || len(twins) == 0 {
		return err
	}
	if needs, err = b.copyLocal(ctx, twins); err != nil {
		return err
	}
	return b.download(ctx, needs, memory)
}

func (b *batch) download(ctx context.Context, needs []need, memory int64) error {
	blobs := make([]repoadapter.Blob, len(needs))
	for i, n := range needs {
		blobs[i] = n.blob()
	}
	if !b.Tree.DryRun {
		return b.Session.Transfer(ctx, blobs, session.PlanOptions{Order: b.Order, Memory: memory}, sink{b.writer, needs})
	}
	*b.wouldFetch = append(*b.wouldFetch, blobs...)
	return nil
}
