package session

import (
	"cmp"
	"slices"

	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

// PlanOptions say how an output is to be delivered.
type PlanOptions struct {
	Order  planner.Order
	Memory int64 // 0 for all of the session's
	// Ongoing stands in for the stage, in a run of many small transfers that cannot be announced.
	Ongoing *ssd.Ongoing
	// Carry, if set, passes chunks on between the windows of an output.
	Carry *Carry
	// Damaged, if set, hears of bad packs in place of the session's reporter.
	Damaged func(*repoadapter.BlobError)
}

// Plan is a transfer that is ready to run.
type Plan struct {
	Recipe   *repoadapter.Recipe
	Schedule *planner.Schedule
	Staged   *ssd.Batch // nil without a stage

	order   planner.Order
	memory  engine.Memory
	stage   engine.Stage
	damaged func(*repoadapter.BlobError)
}

// Plan schedules the output that consists of these blobs. With a stage, it also makes room there.
func (s *Session) Plan(output []repoadapter.Blob, o PlanOptions) (*Plan, error) {
	ix, err := s.Index()
	if err != nil {
		return nil, err
	}
	p := &Plan{Recipe: ix.Recipe(output), order: o.Order, damaged: o.Damaged}
	if p.damaged == nil {
		p.damaged = s.noteDamage
	}
	r := &p.Recipe.Recipe
	p.memory = engine.Split(cmp.Or(o.Memory, s.Tuning.Memory), o.Order, r)
	options := planner.Options{Order: o.Order, Policy: s.Tuning.Policy, Memory: p.memory.Planned}
	if o.Ongoing != nil {
		wants, err := s.Wants(ix, p.Recipe)
		if err != nil {
			return nil, err
		}
		errand := o.Ongoing.Errand(wants)
		p.stage, options.Staged = errand, func(chunk uint32) bool { return errand.Has(int(chunk)) }
	} else if s.Stage != nil {
		wants, err := s.Wants(ix, p.Recipe)
		if err != nil {
			return nil, err
		}
		p.Staged = s.Stage.Expect(wants)
		p.stage = p.Staged
		options.Staged = func(chunk uint32) bool { return p.Staged.Has(int(chunk)) }
		if o.Order == planner.Stream {
			options.Spill = p.Staged.SpillRoom()
		}
	}
	var carry *carried
	if o.Carry != nil {
		carry = o.Carry.before(p.stage, options.Staged, p.Recipe)
		p.stage, options.Staged = carry, carry.has
	}
	if p.Schedule, err = s.Schedule(p.Recipe, options); err != nil {
		return nil, err
	}
	if carry != nil {
		s.Count(func(stats *Stats) { carry.discount(p.Schedule, stats) })
	}
	if options.Spill > 0 {
		p.Staged.Reserve(spilledChunks(p.Schedule))
	}
	return p, nil
}

// Schedule plans with the sizes of reads and gaps that suit the link.
func (s *Session) Schedule(from *repoadapter.Recipe, o planner.Options) (*planner.Schedule, error) {
	source, elsewhere := s.dearestSource(from, o.Staged)
	r, profile := &from.Recipe, source.Profile()
	o.MaxGap, o.MaxRead, o.PackOrder = profile.MaxGap, profile.MaxRead, profile.Rotational
	if profile.Remote {
		runs, err := contiguousRuns(r, elsewhere)
		if err != nil {
			return nil, err
		}
		o.MaxGap = min(o.MaxGap, affordableGap(runs))
		// A small job, or a small window, is cut finer so that it still fills the link.
		share := runs.Totals().Bytes
		if o.Order != planner.AnyOrder {
			share = min(share, o.Memory)
		}
		o.MaxRead = uint32(min(int64(o.MaxRead), max(share/int64(profile.MaxInFlight), minRead)))
	}
	return planner.Plan(r, o)
}

const (
	minRead = 512 << 10
	// Bridged gaps add at most this share to a download, because bytes may cost money and the link may be slow.
	wasteShare = 8
	// wasteAllowance is too little to matter.
	wasteAllowance = 256 << 10
)

// contiguousRuns has one read for each unbroken stretch of chunks to fetch, in pack order.
func contiguousRuns(r *recipe.Recipe, staged func(uint32) bool) (*planner.Schedule, error) {
	return planner.Plan(r, planner.Options{PackOrder: true, Staged: staged})
}

// affordableGap is the longest gap such that bridging all up to it stays within the allowed waste.
func affordableGap(runs *planner.Schedule) uint32 {
	var gaps []uint32
	previous := planner.Read{Container: planner.Staged}
	for run := range runs.Reads() {
		if end := previous.Offset + previous.Length; run.Container == previous.Container && run.Offset > end {
			gaps = append(gaps, run.Offset-end)
		}
		previous = run
	}
	slices.Sort(gaps)
	allowed := runs.Totals().Bytes/wasteShare + wasteAllowance
	for _, gap := range gaps {
		if allowed -= int64(gap); allowed < 0 {
			return gap - 1
		}
	}
	return 1<<32 - 1
}

func spilledChunks(schedule *planner.Schedule) []int {
	var chunks []int
	for read := range schedule.Reads() {
		for _, d := range read.Deliveries {
			if d.Spill {
				chunks = append(chunks, int(d.Chunk))
			}
		}
	}
	return chunks
}
