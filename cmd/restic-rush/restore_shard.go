package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/command/restore"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/repoadapter"
)

func (f *restoreFlags) runShard(ctx context.Context, in invocation, spec string) error {
	switch {
	case f.options.DryRun:
		return errors.New("--dry-run does not go with --shard; leave --shard out, or use `plan --shards`")
	case liesIn(f.options.Target, f.shard.dir), filepath.Clean(f.options.Target) == filepath.Clean(f.shard.dir):
		return errors.New("the target cannot lie in --job-dir; give the job a directory of its own")
	}
	whole := false
	err := in.withSession(ctx, &f.engine, func(s *session.Session) error {
		selection, err := f.joinJob(ctx, s, spec)
		if err != nil {
			return err
		}
		defer in.tellResume(ctx)
		m := f.shard.member
		in.display.Infof("restoring shard %s of %s to %s", m.ID, selection.Snapshot, f.options.Target)
		outcome, err := restore.RunShard(ctx, s, selection, f.options, m)
		if err != nil {
			return err
		}
		if m.Finishing() {
			outcome.Errors += reportUnmatched(in.display, f.options.Filter)
		}
		whole = outcome.Whole && outcome.Errors == 0
		in.display.ShardSummary(m.ID.String(), whole, jobVerdict(m.ID.String(), whole, f.shard.dir))
		if m.Finishing() && !whole {
			err = m.LeaveUnfinished(outcome.Errors)
		}
		return errors.Join(err, f.conclude(in, outcome.Outcome))
	})
	defer in.display.Pause()() // It writes what is pending.
	return errors.Join(err, f.shard.leave(whole && f.shard.member.Finishing(), 0))
}

func jobVerdict(shard string, whole bool, dir string) string {
	if whole {
		return fmt.Sprintf("Shard %s has ended, and the job is complete: the whole target is restored", shard)
	}
	return fmt.Sprintf("Shard %s has ended, but the job is not complete; `restic-rush job %s` tells what is missing", shard, dir)
}

// joinJob returns the job's selection.
func (f *restoreFlags) joinJob(ctx context.Context, s *session.Session, spec string) (selection session.Selection, err error) {
	o, t := &f.options, newTerms("restore", s, spec, f)
	target, err := filepath.Abs(o.Target)
	if err != nil {
		return selection, err
	}
	t.hide("--target", target)
	t.hide("--include-xattr", f.includeXattrs...)
	t.hide("--exclude-xattr", f.excludeXattrs...)
	chosen := slices.IndexFunc(overwriteChoices, func(c cmdline.Choice[decide.Overwrite]) bool { return c.Value == o.Overwrite })
	pin(t, "--overwrite", overwriteChoices[chosen].Word)
	pin(t, "--delete", o.Delete)
	pin(t, "--verify", o.Verify)
	pin(t, "--sync", o.Sync)
	pin(t, "--sparse", o.Sparse)
	pin(t, "--strip-components", o.StripComponents)
	pin(t, "--ownership-by-name", o.OwnershipByName)
	pin(t, "--no-ownership", o.NoOwnership)
	var found string
	m, err := f.shard.join(ctx, s, t, func() (_ string, err error) {
		if selection, err = f.snapshot.find(ctx, s, spec); err == nil {
			found, err = pinnedID(s, selection)
		}
		return found, err
	})
	if err != nil || found == m.Snapshot {
		return selection, err
	}
	_, subfolder, _ := strings.Cut(spec, ":")
	selection, err = s.Find(ctx, m.Snapshot+":"+subfolder, repoadapter.SnapshotFilter{})
	return selection, m.ExplainMissing(m.Snapshot, err)
}

// pinnedID stands for a selection. A folder of "lost" stays the same when other snapshots are forgotten, though "lost" does not.
func pinnedID(s *session.Session, selection session.Selection) (string, error) {
	if !selection.Snapshot.Lost || selection.Root.Subtree == repoadapter.NoBlob {
		return selection.Snapshot.ID.String(), nil
	}
	index, err := s.Index()
	if err != nil {
		return "", err
	}
	return index.ID(selection.Root.Subtree).String(), nil
}
