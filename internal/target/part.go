//go:build unix

package target

import (
	"context"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/layout"
	"github.com/restic-rush/restic-rush/internal/target/share"
)

// distantClockLead is how far the clock of a file server may be ahead, before files that nobody has changed are read again.
const distantClockLead = 5 * time.Minute

// PutBack restores the metadata of the directories that the target has, after shards have gone over a finished
// one again. No shard may be at work, since it may need a directory open. It returns the number of errors.
func PutBack(ctx context.Context, s *session.Session, selection *catalog.Selection, o Options) (errorCount int, err error) {
	ctx, tools, closeAll, err := open(ctx, s, o)
	if err != nil {
		return 0, err
	}
	defer closeAll()
	folders, finisher := layout.NewFolders(tools.Tree.Root, nil, tools.Chunks), layout.Finisher{Tools: tools}
	for window, err := range selection.Windows(ctx) {
		if err != nil {
			return 0, err
		} else if err := finisher.PutBack(ctx, folders.Directories(window)); err != nil {
			return 0, err
		}
	}
	if o.Sync {
		err = tools.Volumes.Sync()
	}
	return tools.Tally.Errors(), err
}

// part writes one shard's entries, and says what it has delivered.
type part struct{ *writer }

func (p part) run(ctx context.Context) error {
	p.tools.Log.Keep()
	if err := p.eachWindow(ctx, p.write); err != nil {
		return err
	}
	d := &p.outcome.Delivery
	d.Failed, d.Lost, d.Ended = p.tally.Errors() > 0, p.tally.Lost(), time.Now()
	if p.tools.Tree.Kind.Distant {
		d.Ended = d.Ended.Add(distantClockLead)
	}
	if !p.tools.Sync {
		d.Unsynced = machine.Boot()
	}
	return nil
}

func (p part) write(ctx context.Context, window *catalog.Window) error {
	b, err := p.prepare(ctx, window)
	if err != nil {
		return err
	} else if err := p.fill(ctx, window, b, nil); err != nil {
		return err
	}
	for i := range b.Files {
		if f := &b.Files[i]; f.Part != nil && f.State != content.Failed && f.State != content.Kept {
			p.outcome.Delivery.Receipts = append(p.outcome.Delivery.Receipts, share.ReceiptFor(f))
		} else if f.State == content.Unchanged && f.Action == decide.Keep {
			p.outcome.Delivery.KeptLinked = true
		}
	}
	b.Forget()
	return nil
}
