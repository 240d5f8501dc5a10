package restore

import (
	"context"
	"fmt"

	jobdir "github.com/restic-rush/restic-rush/internal/command/job"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target"
	"github.com/restic-rush/restic-rush/internal/target/share"
)

// ShardOutcome is what came of one shard's run.
type ShardOutcome struct {
	target.Outcome
	// Whole is set if every shard has ended without errors, and so has the finishing of the job.
	Whole bool
}

// RunShard restores one shard's part. If that was the last to end, it also finishes the job, short of recording that.
func RunShard(ctx context.Context, s *session.Session, from session.Selection, o Options, m *jobdir.Member) (outcome ShardOutcome, err error) {
	if outcome.Whole = m.Overtaken; m.Overtaken {
		return outcome, nil
	}
	s.Tuning.Shared = true
	err = s.WhileLocked(ctx, func(ctx context.Context) error {
		selection, err := selectEntries(ctx, s, from, o, true)
		if err != nil {
			return err
		}
		r := &shardRun{s, selection, from.Snapshot.Paths, o, m}
		outcome, err = r.run(ctx)
		return err
	})
	return outcome, err
}

type shardRun struct {
	session   *session.Session
	selection *catalog.Selection
	paths     []string
	options   Options
	member    *jobdir.Member
}

func (r *shardRun) run(ctx context.Context) (outcome ShardOutcome, err error) {
	cut, err := r.cut(ctx)
	if err != nil {
		return outcome, err
	}
	place := share.Job{Dir: r.member.Dir(), Cut: cut, Shard: r.member.ID.Number}
	if outcome.Outcome, err = r.write(ctx, place); err != nil {
		return outcome, err
	}
	turn, err := r.end(ctx, outcome.Outcome)
	if turn.AloneAgain { // The rest of this round may never come.
		failed, err := target.PutBack(ctx, r.session, r.selection, r.in(place))
		outcome.Errors += failed
		return outcome, err
	} else if outcome.Whole = turn.Complete; err != nil || turn.Outcomes == nil {
		return outcome, err
	}
	place.Shard = 0
	if place.Deliveries, err = jobdir.Unpack[share.Delivery](r.session.Repo, turn.Outcomes); err != nil {
		return outcome, err
	}
	finishing, err := r.write(ctx, place)
	outcome.Errors += finishing.Errors
	outcome.Whole = err == nil && outcome.Errors == 0
	for _, other := range turn.Outcomes {
		outcome.Whole = outcome.Whole && other.Errors == 0
	}
	return outcome, err
}

func (r *shardRun) cut(ctx context.Context) (*shard.Cut, error) {
	index, err := r.session.Index()
	if err != nil {
		return nil, err
	}
	// The snapshot and the options are pinned, so only a tree that cannot be read changes the entries.
	entries := []string{fmt.Sprint(r.selection.Totals.Entries())}
	for _, problem := range r.selection.Problems {
		entries = append(entries, problem.Path)
	}
	return r.member.Cut(ctx, jobdir.Digest(r.session.Repo, entries...), func() (*shard.Cut, error) {
		return shard.Divide(ctx, r.selection, index, r.session.Scratch, r.member.ID.Count)
	})
}

func (r *shardRun) in(place share.Job) Options {
	o := r.options
	o.Job = &place
	return o
}

func (r *shardRun) write(ctx context.Context, place share.Job) (target.Outcome, error) {
	return target.Write(ctx, r.session, r.selection, r.paths, r.in(place))
}

func (r *shardRun) end(ctx context.Context, part target.Outcome) (jobdir.Turn, error) {
	handover, err := jobdir.Pack(r.session.Repo, part.Delivery)
	if err != nil {
		return jobdir.Turn{}, err
	}
	c := r.session.Reporter.Counters()
	return r.member.End(ctx, jobdir.Outcome{
		Errors: part.Errors, Files: c.FilesDone.Load() + c.FilesSkipped.Load(), Bytes: c.BytesDone.Load() + c.BytesSkipped.Load(), Handover: handover,
	})
}
