package drill

import (
	"context"
	"path"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// cover works out which of the affected paths of one snapshot a restore with the mirrors gets back.
type cover struct {
	*drill
	aided    *session.Session
	snapshot *repoadapter.Snapshot
	whole    map[string]bool // by affected path: nothing at or below it is known to stay lost
	badPacks map[string]bool
	ownSlots int // of the index, before the mirrors joined it
}

// tryMirrors follows the drill proper, whose result it does not change.
func (d *drill) tryMirrors(ctx context.Context, aided *session.Session) error {
	if d.report.Mirrors = aided.Mirrors(); len(d.report.Mirrors) == 0 {
		return nil
	}
	ownSlots := d.index.Len()
	for _, snapshot := range d.chosen {
		c := &cover{drill: d, aided: aided, snapshot: snapshot, whole: map[string]bool{}, badPacks: map[string]bool{}, ownSlots: ownSlots}
		c.eachAffected(func(p *report.Problem, f *report.File) { c.whole[f.Path], c.badPacks[p.Pack] = true, true })
		if len(c.whole) == 0 {
			continue
		} else if err := c.try(ctx); repoadapter.IsDamage(err) {
			continue
		} else if err != nil {
			return err
		}
		c.eachAffected(func(_ *report.Problem, f *report.File) { f.Mirrored = c.whole[f.Path] })
	}
	return nil
}

func (c *cover) eachAffected(visit func(*report.Problem, *report.File)) {
	id := c.snapshot.ID.String()
	for _, p := range c.report.Problems {
		for i := range p.Files {
			if p.Kind != report.Mismatch && p.Files[i].Snapshot == id {
				visit(p, &p.Files[i])
			}
		}
	}
}

func (c *cover) try(ctx context.Context) error {
	_, subfolder := splitSpec(c.Snapshot)
	top, err := c.aided.Whole(c.snapshot)
	if err == nil {
		top, err = c.aided.Descend(ctx, top, subfolder)
	}
	if err != nil {
		return err
	}
	selected, err := c.aided.Select(ctx, top, catalog.Options{Filter: c.Filter})
	if err != nil {
		return err
	}
	for _, p := range selected.Problems {
		c.lose(path.Join("/", subfolder, p.Path))
	}
	for window, err := range selected.Windows(ctx) {
		if err == nil {
			err = c.tryWindow(ctx, window, subfolder)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *cover) tryWindow(ctx context.Context, window *catalog.Window, subfolder string) error {
	var chunks []repoadapter.Blob
	var owners []string
	for dir, entry := range window.All() {
		file := path.Join("/", subfolder, dir.Join(entry.Node.Name))
		if entry.Node.Type != repoadapter.File || !c.isAffected(file) {
			continue
		} else if entry.Node.Extra.Missing != nil {
			c.lose(file)
			continue
		}
		_, wasReached := c.whole[file]
		for _, b := range entry.Content() {
			// The drill has read the other chunks of a file that it reached.
			if !wasReached || int(b) >= c.ownSlots || c.badPacks[c.index.Pack(c.index.Locate(b).Pack).ID.String()] {
				chunks, owners = append(chunks, b), append(owners, file)
			}
		}
	}
	lost := losses{}
	err := c.aided.Transfer(ctx, chunks, session.PlanOptions{Order: planner.AnyOrder}, &tally{counters: &progress.Counters{}, chunks: chunks, lost: lost})
	for i, b := range chunks {
		if lost[b] != nil {
			c.lose(owners[i])
		}
	}
	return err
}

// upFrom yields a path, and each directory above it.
func upFrom(file string) func(yield func(string) bool) {
	return func(yield func(string) bool) {
		for yield(file) && file != "/" {
			file = path.Dir(file)
		}
	}
}

func (c *cover) isAffected(file string) bool {
	for at := range upFrom(file) {
		if _, affected := c.whole[at]; affected {
			return true
		}
	}
	return false
}

func (c *cover) lose(file string) {
	for at := range upFrom(file) {
		if c.whole[at] {
			c.whole[at] = false
		}
	}
}
