package session

import (
	"cmp"

	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

// PlanOptions say how an output is to be delivered.
type PlanOptions struct {
	Order  planner.Order
	Memory int64 // 0 for all of the session's
	// Decoders is how many cores may work on it, or 0 for all.
	Decoders int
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
	// Served tells which chunks earlier windows have left for this one. It may be nil.
	Served func(chunk uint32) bool

	order    planner.Order
	memory   engine.Memory
	decoders int
	frugal   bool // as the schedule was cut
	stage    engine.Stage
	gleaner  *gleaner
	damaged  func(*repoadapter.BlobError)
}

// Plan schedules the output that consists of these blobs. With a stage, it also makes room there.
func (s *Session) Plan(output []repoadapter.Blob, o PlanOptions) (*Plan, error) {
	ix, err := s.Index()
	if err != nil {
		return nil, err
	}
	p := &Plan{Recipe: ix.Recipe(output), order: o.Order, decoders: o.Decoders, damaged: o.Damaged}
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
	if p.gleaner = s.gleaner; p.gleaner != nil || o.Carry != nil {
		p.Served = p.useEarlierWindows(&options, o.Carry)
	}
	if err := s.Reschedule(p, options); err != nil {
		return nil, err
	}
	if p.Served != nil {
		s.Count(func(stats *Stats) { stats.StageBytes -= p.bytesServed() })
	}
	if o.Carry != nil {
		s.Count(func(stats *Stats) { stats.BytesNeeded -= o.Carry.bytesOf(p.Recipe) })
	}
	if options.Spill > 0 {
		p.Staged.Reserve(spilledChunks(p.Schedule))
	}
	return p, nil
}

// Schedule plans with the sizes of reads and gaps that suit the link.
func (s *Session) Schedule(from *repoadapter.Recipe, o planner.Options) (*planner.Schedule, error) {
	p := Plan{Recipe: from}
	err := s.Reschedule(&p, o)
	return p.Schedule, err
}

// Reschedule gives a plan the Schedule of its recipe as that now stands.
func (s *Session) Reschedule(p *Plan, o planner.Options) (err error) {
	source, elsewhere := s.dearestSource(p.Recipe, o.Staged)
	r, profile := &p.Recipe.Recipe, source.Profile()
	if o.Order == planner.Sequential && profile.Rationed && isAdaptive(o.Policy) {
		o.Order = planner.AnyOrder
	}
	fetched, spared := shares(r, elsewhere)
	// Then a gap mostly holds what another shard fetches, or what a stage or mirror is there to spare the link.
	p.frugal = s.Tuning.Shared || spared > 4*fetched
	if o.Order != planner.AnyOrder {
		fetched = min(fetched, o.Memory) // The reads in flight can have no more between them.
	}
	cut := cutFor(profile, fetched, p.frugal)
	o.MaxGap, o.MaxRead, o.PackOrder = cut.MaxGap, cut.MaxRead, profile.Rotational
	p.Schedule, err = planner.Plan(r, o)
	return err
}

func isAdaptive(policy string) bool { return policy == "" || policy == planner.Policies()[0] }

// shares are the stored bytes that a link has to give, and those that are to be had elsewhere.
func shares(r *recipe.Recipe, elsewhere func(chunk uint32) bool) (fetched, spared int64) {
	for i, chunk := range r.Chunks {
		if elsewhere != nil && elsewhere(uint32(i)) {
			spared += int64(chunk.Stored)
		} else {
			fetched += int64(chunk.Stored)
		}
	}
	return fetched, spared
}

// frugalGap is the longest that a frugal run bridges, unless the server limits its requests.
const frugalGap = 16 << 10

// cutFor cuts a small share finer, so that it still fills the link.
func cutFor(p link.Profile, share int64, frugal bool) planner.Cut {
	cut := planner.Cut{MaxGap: p.MaxGap, MaxRead: p.MaxRead}
	if streams := p.MaxInFlight; p.Remote {
		if p.Limited {
			streams = p.Width
		} else if frugal {
			cut.MaxGap = min(cut.MaxGap, frugalGap)
		}
		cut.MaxRead = uint32(min(int64(p.MaxRead), max(share/int64(streams), int64(p.MinRead))))
	}
	return cut
}

// adviser lets a run plan again from what the link learns. A named policy keeps its own loads.
func (s *Session) adviser(source *link.Link, p *Plan) func() engine.Advice {
	if !source.Profile().Remote || !isAdaptive(s.Tuning.Policy) {
		return nil
	}
	totals := p.Schedule.Totals()
	fetched := totals.NeededBytes - totals.StagedBytes
	return func() engine.Advice {
		profile := source.Profile()
		return engine.Advice{Cut: cutFor(profile, fetched, p.frugal), Rationed: profile.Rationed}
	}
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
