package drill

import (
	"cmp"
	"context"
	"sync"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// losses has the cause for each chunk of which there is no good copy.
type losses map[repoadapter.Blob]error

// fetchAll verifies each chunk of the subjects once, or a sample of them, and writes nothing.
func (d *drill) fetchAll(ctx context.Context) (err error) {
	stock, err := d.takeStock(ctx)
	if err != nil {
		return err
	}
	chunks, lost := stock.chunks, losses{}
	defer func() { err = cmp.Or(err, d.blameFiles(ctx, lost)) }()
	if err := d.verify(ctx, chunks, lost); err != nil {
		return err
	}
	return d.checkStorage(ctx, stock, lost)
}

func (d *drill) verify(ctx context.Context, chunks []repoadapter.Blob, lost losses) error {
	if d.Sample != 0 {
		return d.fetchSample(ctx, chunks, lost)
	}
	err := d.fetch(ctx, chunks, lost)
	if err == nil {
		d.recovered(0)
	}
	return err
}

func (d *drill) fetch(ctx context.Context, chunks []repoadapter.Blob, lost losses) error {
	counters := d.session.Reporter.Counters()
	for _, b := range chunks {
		counters.BytesTotal.Add(uint64(d.index.Locate(b).Size))
	}
	d.session.Reporter.Phase(progress.Transfer, 0)
	return d.session.TransferAll(ctx, chunks, func(batch []repoadapter.Blob) engine.Sink {
		return &tally{counters: counters, chunks: batch, lost: lost}
	})
}

// tally is a sink that keeps only what went wrong.
type tally struct {
	counters *progress.Counters
	chunks   []repoadapter.Blob
	mu       sync.Mutex
	lost     losses
}

func (t *tally) Put(_ uint32, data []byte) error {
	t.counters.BytesDone.Add(uint64(len(data)))
	return nil
}

func (t *tally) Lose(position uint32, cause error) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.lost[t.chunks[position]] = cause
	return nil
}

// blameFiles names the files that hold lost chunks.
func (d *drill) blameFiles(ctx context.Context, lost losses) error {
	if len(lost) == 0 {
		return nil
	}
	problems := make(map[repoadapter.Blob]*report.Problem, len(lost))
	for b, cause := range lost {
		problems[b] = d.findings.about(cause)
	}
	for _, s := range d.subjects {
		selected, err := d.selection(ctx, s)
		if err != nil {
			return err
		}
		err = selected.Each(ctx, func(dir *catalog.Dir, entry catalog.Entry) {
			var previous *report.Problem
			for _, b := range entry.Node.Content {
				if p := problems[b]; p != nil && p != previous {
					d.findings.affects(p, s.file(dir.Join(entry.Node.Name)))
					previous = p
				}
			}
		})
		if err != nil {
			return err
		}
	}
	return nil
}
