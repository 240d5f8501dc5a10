package drill

import (
	"context"
	"errors"
	"fmt"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	nothingSelected = "the filters select nothing, so nothing was tested"
	sizeAdvice      = "; see whether a volume was not mounted during its backup"
)

// checkSizes finds the snapshots that hold too little. It passes over those whose counts damage may have cut short.
func (d *drill) checkSizes(ctx context.Context) error {
	damaged, checkedAll := map[string]bool{}, true
	selectsNothing := false
	for _, p := range d.report.Problems {
		selectsNothing = selectsNothing || p.Message == nothingSelected
		for _, file := range p.Files {
			if p.Kind != report.Mismatch {
				damaged[file.Snapshot], checkedAll = true, false
			}
		}
	}
	for i, s := range d.subjects {
		now := d.report.Snapshots[i]
		if damaged[now.ID] || selectsNothing {
			continue
		}
		shortfall := d.belowMinimum(now)
		if shortfall == "" && s.previous != nil {
			before, err := d.countPrevious(ctx, s)
			if err != nil {
				return fmt.Errorf("snapshot %s, which --max-shrink compares with: %w", s.previous.ID.Short(), err)
			}
			shortfall = d.shrinkage(now, before, s.previous)
		}
		if shortfall != "" {
			d.report.Add(report.Small, fmt.Sprintf("snapshot %.8s of %s has %s%s", now.ID, now.Host, shortfall, sizeAdvice))
		}
	}
	if checkedAll && !selectsNothing {
		d.report.Checked = append(d.report.Checked, report.Small)
	}
	return nil
}

func (d *drill) belowMinimum(s report.Snapshot) string {
	selected := ""
	if d.Filter != nil {
		selected = "selected "
	}
	switch {
	case s.Files < d.MinFiles:
		return fmt.Sprintf("%s, and --min-files is %d", plural.Of(s.Files, selected+"file"), d.MinFiles)
	case s.Bytes < uint64(d.MinSize):
		return fmt.Sprintf("%s of %sfiles, and --min-size is %s", bytesize.Format(s.Bytes), selected, bytesize.Format(d.MinSize))
	}
	return ""
}

func (d *drill) shrinkage(now report.Snapshot, before catalog.Totals, previous *repoadapter.Snapshot) string {
	tooFew := func(now, before uint64) bool {
		return now < before && float64(before-now)*float64(whole) > float64(before)*float64(*d.MaxShrink)
	}
	if !tooFew(uint64(now.Files), before.Files) && !tooFew(now.Bytes, before.Bytes) {
		return ""
	}
	return fmt.Sprintf("%s of %s where %s had %d of %s, and --max-shrink is %s",
		plural.Of(now.Files, "file"), bytesize.Format(now.Bytes), previous.ID.Short(), before.Files, bytesize.Format(before.Bytes), d.MaxShrink)
}

// countPrevious counts what the same subfolder and filters select in the snapshot before.
func (d *drill) countPrevious(ctx context.Context, s *subject) (none catalog.Totals, err error) {
	from, err := d.session.Whole(s.previous)
	if err == nil {
		from, err = d.session.Descend(ctx, from, s.subfolder)
	}
	if errors.Is(err, catalog.ErrNoSuchPath) || err == nil && from.Root.Type != repoadapter.Dir {
		return none, nil
	} else if err != nil {
		return none, err
	}
	selected, err := d.session.Select(ctx, from, catalog.Options{Filter: d.Filter})
	if err != nil {
		return none, err
	}
	// What cannot be counted might hide a loss.
	for _, p := range selected.Problems {
		d.findings.blame(snapshotFile(s.previous, s.subfolder, p.Path), p.Err)
	}
	return selected.Totals, nil
}
