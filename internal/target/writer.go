//go:build unix

package target

import (
	"context"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/layout"
	"github.com/restic-rush/restic-rush/internal/target/links"
	"github.com/restic-rush/restic-rush/internal/target/sweep"
	"github.com/restic-rush/restic-rush/internal/target/tally"
)

// writer has the steps that a whole restore and a shard's part both take each window through.
type writer struct {
	Options
	selection *catalog.Selection
	tools     *content.Tools
	tally     *tally.Tally

	folders   *layout.Folders
	preparer  layout.Preparer
	links     *links.Table
	filler    *content.Filler
	checker   content.Checker
	displacer *sweep.Displacer

	batch   *layout.Batch // the latest
	several bool          // there is more than one window
	outcome Outcome
	toCome  forecast
}

func newWriter(tools *content.Tools, selection *catalog.Selection, o Options) *writer {
	deleter := &sweep.Deleter{Tree: tools.Tree, Tally: tools.Tally, Filter: o.Filter}
	w := &writer{
		Options: o, selection: selection, tools: tools, tally: tools.Tally,
		folders: layout.NewFolders(tools.Tree.Root, o.Job, tools.Chunks),
		links:   links.NewTable(tools), filler: content.NewFiller(tools), checker: content.Checker{Tools: tools},
		displacer: &sweep.Displacer{Deleter: deleter, Markers: tools.Markers, Policy: tools.Policy},
		toCome:    forecast{counters: tools.Tally.Counters, sharers: o.Job.Sharers()},
	}
	w.preparer = layout.Preparer{Tools: tools, Folders: w.folders, Displacer: w.displacer, Job: o.Job}
	return w
}

// run takes the selection as a whole, or as a shard's part.
func (w *writer) run(ctx context.Context, paths []string) (err error) {
	if w.selection.Unindexed > 0 {
		w.tally.Lose()
	}
	if w.Job.IsPart() {
		err = part{w}.run(ctx)
	} else {
		err = newWhole(w, paths).run(ctx)
	}
	if err != nil || !w.tools.Sync || w.DryRun {
		return err
	}
	return w.tools.Volumes.Sync()
}

func (w *writer) eachWindow(ctx context.Context, write func(context.Context, *catalog.Window) error) error {
	for window, err := range w.selection.Windows(ctx) {
		if err != nil {
			return err
		}
		w.announce(window)
		if err := write(ctx, window); err != nil {
			return err
		}
	}
	return nil
}

func (w *writer) announce(window *catalog.Window) {
	if w.batch == nil {
		w.tally.Reporter.Phase(progress.Prepare, uint64(len(window.Opened)))
		if w.several = !window.Last; w.several {
			w.toCome.set(w.selection.Totals.Entries(), w.selection.Totals.Bytes)
		}
	}
	w.toCome.arrive(window)
}

// prepare lays out a window.
func (w *writer) prepare(ctx context.Context, window *catalog.Window) (*layout.Batch, error) {
	first := w.batch == nil
	w.batch = w.folders.Batch(window)
	if err := w.preparer.Prepare(ctx, w.batch); err != nil {
		return nil, err
	} else if first {
		w.tally.Reporter.Phase(progress.Transfer, 0)
	}
	return w.batch, nil
}

// fill brings a batch's regular files to their content, and makes sure of them before any of the linkable is linked to one.
func (w *writer) fill(ctx context.Context, window *catalog.Window, b *layout.Batch, linkable []content.File) error {
	for _, f := range b.Opened {
		// A directory that only leads to the selection may be the root of a whole system.
		if f.Listing != nil && (f.Source.Selected || f.Parent() == nil && !w.Filter.Narrow()) {
			w.filler.Offer(f.Dir, f.Listing.Strays)
		}
	}
	linking := w.links.Choose(linkable)
	if err := linking.LookAhead(ctx, w.selection); err != nil {
		return err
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
	if err := linking.Make(ctx); err != nil || window.Last {
		return err
	}
	w.filler.Remember(b.Files, window.NeededLater)
	return nil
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

func (w *writer) distrust() {
	if w.batch != nil {
		w.checker.Distrust(w.batch.Files)
	}
}
