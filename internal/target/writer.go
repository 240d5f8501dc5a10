//go:build unix

package target

import (
	"context"
	"slices"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/layout"
	"github.com/restic-rush/restic-rush/internal/target/links"
	"github.com/restic-rush/restic-rush/internal/target/share"
	"github.com/restic-rush/restic-rush/internal/target/sweep"
	"github.com/restic-rush/restic-rush/internal/target/tally"
)

// writer takes each window through the steps.
type writer struct {
	Options
	selection *catalog.Selection
	tools     *content.Tools
	tally     *tally.Tally

	folders    *layout.Folders
	neighbours *sweep.Neighbours
	preparer   layout.Preparer
	links      *links.Table
	filler     *content.Filler
	checker    content.Checker
	displacer  *sweep.Displacer
	finisher   layout.Finisher

	batch   *layout.Batch    // the latest
	held    []*layout.Folder // closed, but not finished
	several bool             // there is more than one window
	outcome Outcome

	entriesToCome, bytesToCome uint64
}

func newWriter(tools *content.Tools, selection *catalog.Selection, paths []string, o Options) *writer {
	deleter := &sweep.Deleter{Tree: tools.Tree, Tally: tools.Tally, Filter: o.Filter}
	w := &writer{
		Options: o, selection: selection, tools: tools, tally: tools.Tally,
		folders: layout.NewFolders(tools.Tree.Root, o.Job, tools.Chunks), neighbours: sweep.NewNeighbours(deleter, paths),
		links: links.NewTable(tools), filler: content.NewFiller(tools), checker: content.Checker{Tools: tools},
		displacer: &sweep.Displacer{Deleter: deleter, Markers: tools.Markers, Policy: tools.Policy},
		finisher:  layout.Finisher{Tools: tools, Deleter: deleter},
	}
	w.preparer = layout.Preparer{Tools: tools, Folders: w.folders, Displacer: w.displacer, Job: o.Job}
	return w
}

func (w *writer) run(ctx context.Context) error {
	if !w.Job.IsPart() {
		for _, problem := range w.selection.Problems {
			w.tally.Report(problem.Path, problem.Err)
		}
	}
	if w.selection.Unindexed > 0 || w.Job.Finishes() && slices.ContainsFunc(w.Job.Deliveries, func(d share.Delivery) bool { return d.Lost }) {
		w.tally.Lose()
	}
	for window, err := range w.selection.Windows(ctx) {
		if err != nil {
			return err
		} else if err := w.write(ctx, window); err != nil {
			return err
		}
	}
	if err := w.finish(ctx); err != nil || !w.tools.Sync || w.DryRun {
		return err
	}
	return w.tools.Volumes.Sync()
}

func (w *writer) write(ctx context.Context, window *catalog.Window) error {
	first := w.batch == nil
	w.announce(window, first)
	if w.Delete && !w.Job.IsPart() && w.neighbours.Warn(window.Opened) && w.Hesitate != nil && !w.DryRun {
		if err := w.Hesitate(ctx); err != nil {
			return err
		}
	}
	b := w.folders.Batch(window)
	w.batch = b
	if err := w.preparer.Prepare(ctx, b); err != nil {
		return err
	}
	if first {
		w.tally.Reporter.Phase(progress.Transfer, 0)
	}
	if err := w.fill(ctx, b); err != nil {
		return err
	}
	if !window.Last {
		w.filler.Remember(b.Files, window.NeededLater)
	}
	if w.Job.IsPart() {
		w.takeReceipts(b)
		b.Forget()
		return nil
	}
	w.hold(b)
	if w.Foresee != nil {
		blobs := w.filler.Foreseen()
		w.outcome.Present -= w.tools.Chunks.Total(blobs)
		if err := w.Foresee(window, blobs); err != nil {
			return err
		}
	}
	return w.finishEarly(ctx, window, b)
}

// announce keeps the totals near those of the whole selection, though each window counts its own when it knows them.
func (w *writer) announce(window *catalog.Window, first bool) {
	if first {
		w.tally.Reporter.Phase(progress.Prepare, uint64(len(window.Opened)))
		if w.several = !window.Last; w.several {
			w.expect(w.selection.Totals.Entries(), w.selection.Totals.Bytes)
		}
	}
	if !w.several {
		return
	}
	var entries, bytes uint64
	for _, entry := range window.All() {
		entries, bytes = entries+1, bytes+uint64(w.tools.Chunks.Total(entry.Content()))
	}
	w.expect(w.entriesToCome-entries, w.bytesToCome-bytes)
}

// expect has the totals include this run's likely share of what later windows hold.
func (w *writer) expect(entries, bytes uint64) {
	shards := uint64(1)
	if w.Job.Finishes() {
		return
	} else if w.Job.IsPart() {
		shards = uint64(w.Job.Cut.Count())
	}
	w.tally.FilesTotal.Add(entries/shards - w.entriesToCome/shards)
	w.tally.BytesTotal.Add(bytes/shards - w.bytesToCome/shards)
	w.entriesToCome, w.bytesToCome = entries, bytes
}

func (w *writer) takeReceipts(b *layout.Batch) {
	for i := range b.Files {
		if f := &b.Files[i]; f.Part != nil && f.State != content.Failed && f.State != content.Kept {
			w.outcome.Delivery.Receipts = append(w.outcome.Delivery.Receipts, share.ReceiptFor(f))
		}
	}
}

// fill brings a batch's regular files to their content, and makes sure of them before anything is linked to one.
func (w *writer) fill(ctx context.Context, b *layout.Batch) error {
	for _, f := range b.Opened {
		// A directory that only leads to the selection may be the root of a whole system.
		if f.Listing != nil && (f.Source.Selected || f.Parent() == nil && !w.Filter.Narrow()) {
			w.filler.Offer(f.Dir, f.Listing.Strays)
		}
	}
	linking := w.links.Choose(nil)
	if !w.Job.IsPart() {
		linking = w.links.Choose(b.Files)
	}
	for i := range b.Files {
		if f := &b.Files[i]; f.State == content.Kept {
			w.tools.Skip(f)
		}
	}
	if err := w.filler.Fill(ctx, b.Files); err != nil {
		return err
	}
	if !w.DryRun {
		if err := w.check(ctx, b); err != nil {
			return err
		}
	}
	return linking.Make(ctx)
}

func (w *writer) check(ctx context.Context, b *layout.Batch) error {
	if !w.several {
		defer w.tally.Reporter.Phase(progress.Finish, w.selection.Totals.Dirs)
	}
	if w.Verify {
		if !w.several {
			w.tally.Reporter.Phase(progress.Verify, w.checker.Written(b.Files))
		}
		start := time.Now()
		right, err := w.checker.Verify(ctx, b.Files)
		if err != nil {
			return err
		}
		w.outcome.Verified, w.outcome.VerifyTime = w.outcome.Verified+right, w.outcome.VerifyTime+time.Since(start)
	}
	w.tools.Tree.Handles.CloseIdle() // A directory may have been moved away meanwhile.
	if err := w.checker.Confirm(ctx, b.Files); err != nil {
		return err
	}
	return w.preparer.Confirm(ctx, b)
}

// hold takes from a batch what the end of the restore needs.
func (w *writer) hold(b *layout.Batch) {
	for i := range b.Files {
		f := &b.Files[i]
		if f.State != content.Failed {
			w.outcome.Present += f.Size
		}
		if f.State == content.Waiting {
			swap := sweep.Swap{Dir: f.Dir, Name: f.Node.Name, Old: f.Old, Marked: f.Marked, Outcome: f.Outcome(), Size: f.Size}
			if f.Follows {
				swap.Outcome = progress.OtherRestored
			}
			w.displacer.Add(swap)
		}
	}
}

// finishEarly finishes the directories that nothing later will need, so that they can be forgotten.
func (w *writer) finishEarly(ctx context.Context, window *catalog.Window, b *layout.Batch) error {
	defer b.Forget()
	if w.several && w.Delete {
		return nil
	}
	closed := slices.DeleteFunc(b.Closed, func(f *layout.Folder) bool {
		held := window.Last || f.LocksUsOut() || w.displacer.Waits(f.Dir)
		if held {
			w.held = append(w.held, f)
		}
		return held
	})
	return w.finisher.Finish(ctx, closed)
}

// finish comes once it is known whether anything is lost.
func (w *writer) finish(ctx context.Context) error {
	if w.Job.IsPart() {
		return nil
	} else if w.several {
		w.tally.Reporter.Phase(progress.Finish, 0)
	}
	if w.Delete && w.tally.Lost() {
		w.tally.Reporter.Warn("not deleting extra files, since one may be the last good copy of something that the repository has lost")
	}
	if err := w.displacer.Run(ctx); err != nil {
		return err
	}
	if !w.several || !w.Delete {
		return w.finisher.Finish(ctx, w.held)
	}
	for window, err := range w.selection.Windows(ctx) {
		if err != nil {
			return err
		} else if err := w.finisher.Finish(ctx, w.folders.Directories(window).Closed); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) distrust() {
	if w.batch != nil {
		w.checker.Distrust(w.batch.Files)
	}
}
