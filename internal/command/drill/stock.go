package drill

import (
	"context"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// keptEntries bounds what the selections of several subjects hold in memory together.
const keptEntries = 200_000

// stock is every blob of the subjects, once, in the order of first use.
type stock struct {
	chunks []repoadapter.Blob // with the indexed ones of files that lack others
	trees  []repoadapter.Blob
	seen   *scratch.Table[repoadapter.Blob, uint8]
}

func (s *stock) add(to *[]repoadapter.Blob, b repoadapter.Blob) {
	if b != repoadapter.NoBlob && s.seen.Get(b) == 0 {
		s.seen.Set(b, 1)
		*to = append(*to, b)
	}
}

// selection walks a subject, unless that has been kept.
func (d *drill) selection(ctx context.Context, s *subject) (*catalog.Selection, error) {
	if s.selected != nil {
		return s.selected, nil
	}
	selected, err := d.session.Select(ctx, s.Selection, catalog.Options{Filter: d.Filter})
	if err == nil {
		d.keep(s, selected)
	}
	return selected, err
}

func (d *drill) keep(s *subject, selected *catalog.Selection) {
	entries := selected.Totals.Entries()
	for _, other := range d.subjects {
		if other.selected != nil {
			entries += other.selected.Totals.Entries()
		}
	}
	if entries <= keptEntries || len(d.subjects) == 1 {
		s.selected = selected
	}
}

// takeStock counts the files of the subjects, and notes the damage that their trees show.
func (d *drill) takeStock(ctx context.Context) (*stock, error) {
	space := d.session.Scratch
	all := &stock{
		chunks: scratch.Make[repoadapter.Blob](space, d.index.Len())[:0], trees: scratch.Make[repoadapter.Blob](space, d.index.Len())[:0],
		seen: scratch.NewTable[repoadapter.Blob, uint8](space),
	}
	isEmpty := true
	for i, s := range d.subjects {
		selected, err := d.selection(ctx, s)
		if err == nil {
			err = d.count(ctx, s, selected, &d.report.Snapshots[i], all)
		}
		if err != nil {
			return nil, err
		}
		isEmpty = isEmpty && selected.Totals.Entries() == 0 && len(selected.Problems) == 0
	}
	for _, path := range d.Filter.Unmatched() {
		d.report.Add(report.Error, path+" is listed in --files-from, but not found in the snapshot")
	}
	if d.Filter != nil && isEmpty {
		d.report.Add(report.Error, nothingSelected)
	}
	return all, nil
}

func (d *drill) count(ctx context.Context, s *subject, selected *catalog.Selection, summary *report.Snapshot, all *stock) error {
	for _, p := range selected.Problems {
		d.findings.blame(s.file(p.Path), p.Err)
	}
	all.add(&all.trees, s.Root.Subtree)
	return selected.Each(ctx, func(dir *catalog.Dir, entry catalog.Entry) {
		switch n := entry.Node; n.Type {
		case repoadapter.Dir:
			all.add(&all.trees, n.Subtree)
		case repoadapter.File:
			summary.Files, summary.Bytes = summary.Files+1, summary.Bytes+n.Size
			if n.Extra.Missing != nil {
				d.findings.blame(s.file(dir.Join(n.Name)), n.Extra.Missing)
			}
			for _, b := range n.Content {
				all.add(&all.chunks, b)
			}
		}
	})
}
