//go:build unix

package target

import (
	"context"
	"slices"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/layout"
	"github.com/restic-rush/restic-rush/internal/target/sweep"
)

// whole goes over every entry, and so links, deletes and finishes directories. It is a restore, or the end of a job.
type whole struct {
	*writer
	neighbours *sweep.Neighbours
	finisher   layout.Finisher
	held       []*layout.Folder // closed, but not finished
}

func newWhole(w *writer, paths []string) *whole {
	deleter := w.displacer.Deleter
	return &whole{writer: w, neighbours: sweep.NewNeighbours(deleter, paths), finisher: layout.Finisher{Tools: w.tools, Deleter: deleter}}
}

func (w *whole) run(ctx context.Context) error {
	for _, problem := range w.selection.Problems {
		w.tally.Report(problem.Path, problem.Err)
	}
	if w.Job.HasLost() {
		w.tally.Lose()
	}
	if err := w.eachWindow(ctx, w.write); err != nil {
		return err
	}
	return w.finish(ctx)
}

func (w *whole) write(ctx context.Context, window *catalog.Window) error {
	if w.Delete && w.neighbours.Warn(window.Opened) && w.Hesitate != nil && !w.DryRun {
		if err := w.Hesitate(ctx); err != nil {
			return err
		}
	}
	b, err := w.prepare(ctx, window)
	if err != nil {
		return err
	} else if err := w.fill(ctx, window, b, b.Files); err != nil {
		return err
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

// hold takes from a batch what the end of the restore needs.
func (w *whole) hold(b *layout.Batch) {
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
func (w *whole) finishEarly(ctx context.Context, window *catalog.Window, b *layout.Batch) error {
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
func (w *whole) finish(ctx context.Context) error {
	if w.several {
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
