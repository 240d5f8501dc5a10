package drill

import (
	"context"
	"crypto/sha256"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/command/job"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// join returns the job's snapshots in the place of those that this shard has chosen.
func (d *drill) join(ctx context.Context, chosen []*repoadapter.Snapshot) (pinned []*repoadapter.Snapshot, err error) {
	var ids []string
	byID := map[string]*repoadapter.Snapshot{}
	for _, s := range chosen {
		ids, byID[s.ID.String()] = append(ids, s.ID.String()), s
	}
	if d.member, err = d.Join(ctx, strings.Join(ids, ",")); err != nil {
		return nil, err
	}
	d.report.Shard, d.session.Tuning.Shared = d.member.ID.String(), true
	for id := range strings.SplitSeq(d.member.Snapshot, ",") {
		s := byID[id]
		if s == nil {
			if s, err = d.session.Snapshot(ctx, id, repoadapter.SnapshotFilter{}); err != nil {
				return nil, d.member.ExplainMissing(id, err)
			}
		}
		pinned = append(pinned, s)
	}
	return pinned, nil
}

// runShard verifies this shard's chunks. What concerns the whole drill is left to the shard that ends last.
func (d *drill) runShard(ctx context.Context) error {
	stock, err := d.takeStock(ctx)
	if err != nil || d.member.Overtaken {
		return err
	}
	chunks, err := d.ownChunks(ctx, stock.chunks)
	if err != nil {
		return err
	}
	lost := losses{}
	if err := d.verify(ctx, chunks, lost); err != nil {
		return err
	} else if err := d.blameFiles(ctx, lost); err != nil {
		return err
	}
	d.account()
	outcome := job.Outcome{Errors: len(d.report.Problems), Bytes: d.session.Reporter.Counters().BytesDone.Load()}
	if outcome.Handover, err = job.Pack(d.session.Repo, d.report); err != nil {
		return err
	}
	turn, err := d.member.End(ctx, outcome)
	if err != nil || turn.Outcomes == nil {
		return err
	}
	return d.finishJob(ctx, stock, turn.Outcomes)
}

// ownChunks cuts the distinct chunks as if each were a file.
func (d *drill) ownChunks(ctx context.Context, chunks []repoadapter.Blob) ([]repoadapter.Blob, error) {
	hash, totals := sha256.New(), catalog.Totals{Dirs: 1, Files: uint64(len(chunks))}
	for _, b := range chunks {
		id := d.index.ID(b)
		hash.Write(id[:])
		totals.Bytes += uint64(d.index.Locate(b).Size)
	}
	cut, err := d.member.Cut(ctx, job.Digest(d.session.Repo, string(hash.Sum(nil))), func() (*shard.Cut, error) {
		cutter := shard.NewCutter(d.index, d.session.Scratch, totals, d.member.ID.Count)
		node := &repoadapter.Node{Type: repoadapter.File, Extra: &repoadapter.Extra{}}
		for i := range chunks {
			node.Content = chunks[i : i+1]
			cutter.Add(catalog.Entry{Node: node})
		}
		return cutter.Cut(), nil
	})
	if err != nil {
		return nil, err
	}
	own, cursor := scratch.Make[repoadapter.Blob](d.session.Scratch, len(chunks))[:0], cut.Cursor()
	for _, b := range chunks {
		if cursor.Next()[0].Shard == d.member.ID.Number {
			own = append(own, b)
		}
	}
	return own, nil
}

func (d *drill) finishJob(ctx context.Context, all *stock, outcomes []job.Outcome) error {
	parts, err := job.Unpack[*report.Report](d.session.Repo, outcomes)
	if err != nil {
		return err
	}
	lost := losses{}
	if err := d.checkStorage(ctx, all, lost); err != nil {
		return err
	} else if err := d.blameFiles(ctx, lost); err != nil {
		return err
	}
	d.account()
	d.report.Merge(parts, d.member.ID.Number)
	d.checkAges()
	d.checkTime(time.Duration(d.report.RecoverySeconds * float64(time.Second)))
	return d.checkSizes(ctx)
}
