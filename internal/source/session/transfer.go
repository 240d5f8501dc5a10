package session

import (
	"bufio"
	"cmp"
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
	source, _ := s.dearestSource(p.Recipe, nil)
	profile := source.Profile()
	job := engine.Job{
		Repo: s.Repo, Index: ix, Recipe: p.Recipe, Schedule: p.Schedule, Order: p.order, Memory: p.memory, Arena: s.Arena,
		InFlight: profile.MaxInFlight, ReadAhead: int64(profile.MaxInFlight) * int64(profile.MaxRead),
		Advise: s.adviser(source, p), Draining: source.Draining, Damaged: p.damaged, Stage: p.stage, Decoders: p.decoders,
	}
	if p.gleaner != nil {
		job.PassGap = func(next, offset uint32, gap *bufio.Reader) error { return p.gleaner.pass(p.Recipe, next, offset, gap) }
	}
	if job.Stage != nil && len(s.mirrors) > 0 {
		job.Stage = ownKeyStage{job.Stage, s.Repo, p.Recipe}
	}
	totals, mirrored := p.Schedule.Totals(), s.MirrorBytes(p.Recipe, p.Schedule)
	s.Count(func(stats *Stats) {
		stats.DataRequests += totals.Requests
		stats.DataBytes += totals.Bytes
		stats.BytesNeeded += totals.NeededBytes
		stats.StageBytes += totals.StagedBytes
		stats.CacheHits += totals.CacheHits
		for _, bytes := range mirrored {
			stats.MirrorBytes += bytes
		}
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

// packNames lists the repository's packs that the plan reads from.
func (p *Plan) packNames() []string {
	var names []string
	listed := make([]bool, len(p.Recipe.Packs))
	for read := range p.Schedule.Reads() {
		if read.Container != planner.Staged && !listed[read.Container] && p.Recipe.Packs[read.Container].Origin() == "" {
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

// noteDamage warns once for each pack of the repository, and once for each mirror, since a disk that is pulled loses all its packs.
func (s *Session) noteDamage(damage *repoadapter.BlobError) {
	if _, known := s.ledger.blamed.LoadOrStore(cmp.Or(damage.Mirror, damage.Pack.String()), true); known {
		return
	} else if damage.Mirror != "" {
		s.Reporter.Warn(fmt.Sprintf("%v; trying the other sources for all that this mirror fails to give", damage))
		return
	}
	s.warnOfDamage(fmt.Sprintf("%v; `restic check --read-data` tells how to repair the repository", damage))
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	s.ledger.damage = append(s.ledger.damage, damage)
}

// Damage has the first bad blob of each pack of the repository that gave one, even if another copy made up for it.
func (s *Session) Damage() []*repoadapter.BlobError {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	return slices.Clone(s.ledger.damage)
}
