package session

import (
	"context"
	"fmt"
	"slices"

	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Transfer plans an output and delivers it to the sink. The caller keeps the progress counters.
func (s *Session) Transfer(ctx context.Context, output []repoadapter.Blob, o PlanOptions, sink engine.Sink) error {
	if len(output) == 0 {
		return nil
	}
	plan, err := s.Plan(output, o)
	if err != nil {
		return err
	}
	if plan.Staged != nil {
		defer plan.Staged.Close()
	}
	return s.Run(ctx, plan, sink)
}

// Run carries out a plan.
func (s *Session) Run(ctx context.Context, p *Plan, sink engine.Sink) error {
	ix, err := s.Index()
	if err != nil {
		return err
	}
	profile := s.Link.Profile()
	job := engine.Job{
		Repo: s.Repo, Index: ix, Recipe: p.Recipe, Schedule: p.Schedule, Order: p.order, Memory: p.memory, Arena: s.Arena,
		InFlight: profile.MaxInFlight, ReadAhead: int64(profile.MaxInFlight) * int64(profile.MaxRead),
		Draining: s.Link.Draining, Damaged: p.damaged, Stage: p.stage,
	}
	totals := p.Schedule.Totals()
	s.Count(func(stats *Stats) {
		stats.DataRequests += totals.Requests
		stats.DataBytes += totals.Bytes
		stats.BytesNeeded += totals.NeededBytes
		stats.StageBytes += totals.StagedBytes
		stats.CacheHits += totals.CacheHits
	})
	return s.WhileLocked(ctx, func(ctx context.Context) error {
		if s.Link.Thaws() {
			if err := s.Link.Thaw(ctx, p.packNames()); err != nil {
				return err
			}
		}
		return engine.Run(ctx, job, sink)
	})
}

// packNames lists the packs that the plan reads from.
func (p *Plan) packNames() []string {
	var names []string
	listed := make([]bool, len(p.Recipe.Packs))
	for read := range p.Schedule.Reads() {
		if read.Container != planner.Staged && !listed[read.Container] {
			listed[read.Container] = true
			names = append(names, p.Recipe.Packs[read.Container].ID.String())
		}
	}
	return names
}

func (s *Session) warnOfDamage(message string) {
	if !s.quietDamage {
		s.Reporter.Warn(message)
	}
}

func (s *Session) noteDamage(damage *repoadapter.BlobError) {
	s.warnOfDamage(fmt.Sprintf("%v; `restic check --read-data` tells how to repair the repository", damage))
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	s.ledger.damage = append(s.ledger.damage, damage)
}

// Damage has the first bad chunk of each pack that gave one, even if another copy made up for it.
func (s *Session) Damage() []*repoadapter.BlobError {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	return slices.Clone(s.ledger.damage)
}
