package session

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// rescuing returns a function that waits for an index, and lets it turn to pack headers and mirrors.
func (s *Session) rescuing(index func() (*repoadapter.Index, error)) func() (*repoadapter.Index, error) {
	return sync.OnceValues(func() (*repoadapter.Index, error) {
		ix, err := index()
		if err != nil {
			return nil, err
		}
		mirrors, err := s.usableMirrors()
		if err != nil {
			return nil, err
		}
		slices.SortStableFunc(mirrors, func(a, b *mirror) int { return cmp.Compare(readCost(a.link.Load()), readCost(b.link.Load())) })
		rescue := repoadapter.Rescue{Scanning: s.scanning}
		for _, m := range mirrors {
			if !ix.Overlaps(m.index) {
				s.Reporter.Warn(fmt.Sprintf("mirror %s seems to have no data in common with the repository; check its location", m.name))
			}
			// A small difference is noise.
			if 4*readCost(m.link.Load()) < 3*readCost(s.Link) {
				rescue.Cheaper = append(rescue.Cheaper, m.index)
			} else {
				rescue.Dearer = append(rescue.Dearer, m.index)
			}
		}
		return ix, ix.EnableRescue(s.lifetime, rescue)
	})
}

// Unaided returns a view of the session that reads only what the repository's own index files list.
// That holds until the index of s itself is asked for. A view is not closed.
func (s *Session) Unaided() *Session {
	view := *s
	view.index = func() (*repoadapter.Index, error) {
		if _, err := s.usableMirrors(); err != nil {
			return nil, err
		}
		return s.listed()
	}
	return &view
}

// Mirrors names those that could be opened.
func (s *Session) Mirrors() (names []string) {
	usable, _ := s.usableMirrors()
	for _, m := range usable {
		names = append(names, m.name)
	}
	return names
}

// scanning shows the reading of pack headers, and then goes back to the phase that it interrupted.
func (s *Session) scanning() (report func(done, total int), end func()) {
	counters, interrupted := s.Reporter.Counters(), s.ledger.current()
	done, total := counters.PhaseDone.Load(), counters.PhaseTotal.Load()
	s.ledger.Phase(progress.Headers, 0)
	return s.indexProgress, func() {
		if s.ledger.current() == progress.Headers {
			s.ledger.Phase(interrupted, total)
			counters.PhaseDone.Store(done)
		}
	}
}

// Snapshot resolves an ID prefix, "latest" among those that match the filter, or "lost".
func (s *Session) Snapshot(ctx context.Context, name string, f repoadapter.SnapshotFilter) (snapshot *repoadapter.Snapshot, err error) {
	if name != "latest" && !f.AsOf.IsZero() {
		return nil, fmt.Errorf(`--as-of chooses the "latest" snapshot, so it does not go with %q`, name)
	} else if name != repoadapter.LostName {
		return s.Repo.FindSnapshot(ctx, name, f)
	}
	ix, err := s.Index()
	if err != nil {
		return nil, err
	}
	s.Reporter.Phase(progress.Lost, 0)
	err = s.WhileLocked(ctx, func(ctx context.Context) (err error) {
		snapshot, err = s.Repo.FindLost(ctx, ix, func() { s.Reporter.Counters().PhaseDone.Add(1) })
		return err
	})
	return snapshot, err
}

// dearestSource is the link that a recipe's reads must suit, with a test for the chunks that come another way.
func (s *Session) dearestSource(r *repoadapter.Recipe, staged func(uint32) bool) (dearest *link.Link, elsewhere func(chunk uint32) bool) {
	if len(s.mirrors) == 0 || len(r.Packs) == 0 {
		return s.Link, staged
	}
	origin := slices.MaxFunc(r.Packs, func(a, b repoadapter.Pack) int {
		if a.Origin() == b.Origin() {
			return 0
		}
		return cmp.Compare(readCost(s.linkTo(a.Origin())), readCost(s.linkTo(b.Origin())))
	}).Origin()
	return s.linkTo(origin), func(chunk uint32) bool {
		return r.Packs[r.Chunks[chunk].Container].Origin() != origin || staged != nil && staged(chunk)
	}
}

// MirrorBytes adds up, by mirror, the stored chunks that a schedule reads from them.
func (s *Session) MirrorBytes(r *repoadapter.Recipe, schedule *planner.Schedule) map[string]int64 {
	if len(s.mirrors) == 0 {
		return nil
	}
	bytes := map[string]int64{}
	for read := range schedule.Reads() {
		if read.Container == planner.Staged {
			continue
		} else if origin := r.Packs[read.Container].Origin(); origin != "" {
			for _, d := range read.Deliveries {
				bytes[origin] += int64(r.Chunks[d.Chunk].Stored)
			}
		}
	}
	return bytes
}

// ownKeyStage keeps a mirror's chunks under the repository's key, so that they serve runs without that mirror.
type ownKeyStage struct {
	engine.Stage
	repo   *repoadapter.Repository
	recipe *repoadapter.Recipe
}

func (s ownKeyStage) pack(chunk int) repoadapter.Pack {
	return s.recipe.Packs[s.recipe.Chunks[chunk].Container]
}

func (s ownKeyStage) Read(chunk int, dst []byte) error {
	err := s.Stage.Read(chunk, dst)
	if err == nil {
		copy(dst, s.repo.SealLike(s.pack(chunk), dst))
	}
	return err
}

func (s ownKeyStage) Offer(chunk int, stored []byte) {
	s.Stage.Offer(chunk, s.repo.SealAsOwn(s.pack(chunk), stored))
}

func (s ownKeyStage) Spill(chunk int, stored []byte) {
	s.Stage.Spill(chunk, s.repo.SealAsOwn(s.pack(chunk), stored))
}
