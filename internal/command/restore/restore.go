// Package restore selects entries of a snapshot, and has package target write them into a directory.
package restore

import (
	"context"
	"errors"
	"fmt"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target"
)

// Options say what to restore, where, and how.
type Options = target.Options

// Run restores a selection. What goes wrong with single items is reported and
// counted in the outcome; an error means that the restore had to stop.
func Run(ctx context.Context, s *session.Session, from session.Selection, o Options) (outcome target.Outcome, err error) {
	err = s.WhileLocked(ctx, func(ctx context.Context) error {
		selection, err := selectEntries(ctx, s, from, o, len(o.Reuse) > 0 || !target.IsEmpty(o.Target))
		if err != nil {
			return err
		}
		outcome, err = target.Write(ctx, s, selection, from.Snapshot.Paths, o)
		return err
	})
	return outcome, err
}

func selectEntries(ctx context.Context, s *session.Session, from session.Selection, o Options, frugal bool) (*catalog.Selection, error) {
	if o.Delete && o.StripComponents > 0 && o.Filter != nil {
		return nil, errors.New("--delete cannot tell which stripped paths a filter would select; use snapshot:subfolder in place of --strip-components")
	}
	selection, err := s.Select(ctx, from, catalog.Options{Filter: o.Filter, Strip: o.StripComponents, Frugal: frugal})
	if err == nil && selection.Dropped > 0 {
		s.Reporter.Warn(fmt.Sprintf("--strip-components %d leaves no name for %s, which will not be restored", o.StripComponents, plural.Of(selection.Dropped, "entry")))
	}
	if err == nil && selection.Windowed() && !frugal && !o.DryRun { // Then all of it will be read.
		err = s.ThawAhead(ctx, selection.Chunks)
	}
	return selection, err
}
