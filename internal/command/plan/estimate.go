// Package plan says what a restore will take. The counts come from the
// schedule that the restore would run, and the time from brief probes of the
// source and of this machine, which model.go puts together.
package plan

import (
	"context"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/command/restore"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

// Options describe the restore. The zero value stands for all of it, to an empty target.
type Options struct {
	restore.Options
	StageDir    string
	EgressPrice *float64 // for a GiB
	// ListPacks has the packs listed, and leaves out the probes, since cold storage cannot be read.
	ListPacks bool
	Shards    int // 0 for no forecast of them
}

// job is the restore that is being estimated.
type job struct {
	Options
	session *session.Session
	index   *repoadapter.Index
	plan    *Plan

	selection session.Selection
	startUp   session.Stats

	sums
	work workload
	// The probes take their sample from the window that needs the most.
	recipe   *repoadapter.Recipe
	schedule *planner.Schedule
}

// Run changes neither target nor stage. The session must have no stage of its own.
func Run(ctx context.Context, s *session.Session, selection session.Selection, o Options) (*Plan, error) {
	index, err := s.Index()
	if err != nil {
		return nil, err
	}
	s.Tuning.Shared = o.Shards > 0
	j := &job{Options: o, session: s, index: index, selection: selection}
	if err := j.count(ctx); err != nil {
		return nil, err
	}
	if !o.ListPacks {
		if err := s.WhileLocked(ctx, j.estimateTime); err != nil {
			return j.plan, err
		}
	}
	j.plan.Lost, err = listLost(ctx, s, index, selection)
	return j.plan, err
}

// count makes the schedules for the link as it is known by now. It may be called again.
func (j *job) count(ctx context.Context) error {
	again := j.plan != nil
	j.plan, j.sums = &Plan{Version: formatVersion, Snapshot: j.selection.Snapshot.ID.String()}, newSums(j.session.Scratch)
	j.work, j.schedule = workload{}, nil
	if err := j.findGap(ctx, j.selection, again); err != nil {
		return err
	}
	if !again {
		// A restore starts with just the work that has been done so far.
		j.startUp = j.session.Stats()
	}
	j.work.startUp = j.startUp.Seconds
	j.concludeFiles()
	j.concludeReads(j.startUp)
	if j.Shards > 0 {
		return j.countShards(ctx, j.selection, j.startUp)
	}
	return nil
}

// errorCounter hides the items of a dry run, which restores nothing.
type errorCounter struct {
	progress.Reporter
	errors atomic.Int64
	told   bool // by an earlier count
}

func (*errorCounter) WantsItems() bool { return false }

func (c *errorCounter) Error(path string, err error) {
	c.errors.Add(1)
	if !c.told {
		c.Reporter.Error(path, err)
	}
}

func (j *job) findGap(ctx context.Context, selection session.Selection, again bool) (err error) {
	counter := &errorCounter{Reporter: j.session.Reporter, told: again}
	j.session.Reporter = counter
	defer func() { j.session.Reporter, j.plan.Errors = counter.Reporter, int(counter.errors.Load()) }()
	if j.Target != "" {
		o := j.Options.Options
		o.DryRun, o.Delete = true, false
		o.Foresee = func(w *catalog.Window, lacked []repoadapter.Blob) error { return j.add(j.firstNames(w.All()), lacked) }
		outcome, err := restore.Run(ctx, j.session, selection, o)
		j.present = outcome.Present
		return err
	}
	selected, err := j.session.Select(ctx, selection, catalog.Options{Filter: j.Filter, Strip: j.StripComponents, Frugal: j.StageDir != ""})
	if err != nil {
		return err
	}
	for _, p := range selected.Problems {
		counter.Error(p.Path, p.Err)
	}
	for window, err := range selected.Windows(ctx) {
		if err != nil {
			return err
		}
		files := j.firstNames(window.All())
		var content []repoadapter.Blob
		for _, f := range files {
			if missing := f.Extra.Missing; missing != nil {
				counter.Error(f.dir.Join(f.Name), missing)
			} else {
				content = append(content, f.Content...)
			}
		}
		if err := j.add(files, content); err != nil {
			return err
		}
	}
	return nil
}

// add counts a window: its files, and the chunks that the target lacks of them.
func (j *job) add(files []file, lacking []repoadapter.Blob) error {
	r := j.index.Recipe(j.countFiles(files, lacking))
	staged, err := j.staged(r)
	if err != nil {
		return err
	}
	schedule, err := j.scheduleWith(r, staged)
	if err != nil {
		return err
	}
	j.countReads(r, schedule)
	if j.schedule == nil || schedule.Totals().NeededBytes > j.schedule.Totals().NeededBytes {
		j.recipe, j.schedule = r, schedule
	}
	return nil
}

// staged is nil without a stage.
func (j *job) staged(r *repoadapter.Recipe) (func(chunk uint32) bool, error) {
	if j.StageDir == "" {
		return nil, nil
	}
	wants := make([]ssd.Want, len(r.Chunks))
	for i, b := range r.Blobs {
		wants[i] = ssd.Want{ID: j.session.Repo.Blind(j.index.ID(b)), Stored: r.Chunks[i].Stored}
	}
	has, err := ssd.Peek(j.StageDir, j.session.Repo.ID(), wants)
	return func(chunk uint32) bool { return has[chunk] }, err
}

func (j *job) scheduleWith(from *repoadapter.Recipe, staged func(uint32) bool) (*planner.Schedule, error) {
	r, tuning := &from.Recipe, j.session.Tuning
	order := planner.AnyOrder
	if j.WriteOrder == target.SequentialOrder {
		order = planner.Sequential
	}
	return j.session.Schedule(from, planner.Options{Order: order, Policy: tuning.Policy, Memory: engine.Split(tuning.Memory, order, r).Planned, Staged: staged})
}
