package session

import (
	"cmp"
	"context"
	"encoding/binary"
	"fmt"
	"os"
	"sync"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

// WindowVariable names the environment variable that sets the size of a window, so that tests can have many.
const WindowVariable = "RESTIC_RUSH_WINDOW"

const (
	// maxTreePrefetch bounds what is fetched on a guess, since a link's rate is hardly known that early.
	maxTreePrefetch    = 24 << 20
	stagedTreePrefetch = 2 << 20
	// memoryPerWindow is the ratio of the memory for chunks to that for a window.
	memoryPerWindow = 4
)

// windowSize grows with --memory, but only a limit on the process makes it shrink: small windows cost requests.
func windowSize(t Tuning) (int64, error) {
	text := os.Getenv(WindowVariable)
	if t.Window != 0 || text == "" {
		return cmp.Or(t.Window, max(t.Memory, min(defaultMemory, machine.MemoryLimit()/4))/memoryPerWindow), nil
	}
	size, err := bytesize.Parse(text)
	if err != nil {
		return 0, fmt.Errorf("%s: %w", WindowVariable, err)
	}
	return size, nil
}

// Select counts what the options select in a directory. The result hands out its entries in windows, until the session is closed.
func (s *Session) Select(ctx context.Context, from Selection, o catalog.Options) (selected *catalog.Selection, err error) {
	source, err := s.beginWalk(from, o)
	if err != nil {
		return nil, err
	}
	err = s.WhileLocked(ctx, func(ctx context.Context) (err error) {
		selected, err = catalog.Select(ctx, source, from.Root, o)
		return err
	})
	if s.gleaner = nil; err != nil || !selected.Windowed() {
		return selected, err
	}
	if s.Stage != nil {
		s.foresee(source.Index, selected)
	}
	if s.Link.Profile().Remote {
		s.gleaner = newGleaner(source.Index, selected, s.Scratch)
	}
	return selected, nil
}

// foresee gives the stage a Bloom filter of the selection's chunks, which is built when it is first asked.
func (s *Session) foresee(ix *repoadapter.Index, selected *catalog.Selection) {
	const bytesPerChunk, probes = 4, 3
	size := max(bytesPerChunk*min(selected.Totals.Chunks, uint64(ix.Len())), 1<<10)
	bit := func(id *ssd.ID, probe int) (at uint64, mask uint8) {
		hash := binary.LittleEndian.Uint64(id[8*probe:])
		return hash >> 3 % size, 1 << (hash & 7)
	}
	filter := sync.OnceValue(func() []uint8 {
		bits := scratch.Make[uint8](s.Scratch, int(size))
		for blob := range selected.Chunks {
			id := ssd.ID(s.Repo.Blind(ix.ID(blob)))
			for probe := range probes {
				at, mask := bit(&id, probe)
				bits[at] |= mask
			}
		}
		return bits
	})
	s.Stage.Foresee(func(id *ssd.ID) bool {
		for probe := range probes {
			if at, mask := bit(id, probe); filter()[at]&mask == 0 {
				return false
			}
		}
		return true
	})
}

// WalkOptions say what to catalogue. See catalog.Options.
type WalkOptions struct {
	Filter *filter.Filter
	Frugal bool
}

// Walk is Select for the programs that study a snapshot: it holds all of it in memory.
func (s *Session) Walk(ctx context.Context, from Selection, o WalkOptions) (c *catalog.Catalog, err error) {
	options := catalog.Options{Filter: o.Filter, Frugal: o.Frugal}
	source, err := s.beginWalk(from, options)
	if err != nil {
		return nil, err
	}
	err = s.WhileLocked(ctx, func(ctx context.Context) (err error) {
		c, err = catalog.Walk(ctx, source, from.Root, options)
		return err
	})
	return c, err
}

func (s *Session) beginWalk(selection Selection, o catalog.Options) (catalog.Source, error) {
	ix, err := s.Index()
	if err != nil {
		return catalog.Source{}, err
	}
	s.Reporter.Phase(progress.Walk, 0)
	profile := s.Link.Profile()
	slow := profile.Remote || profile.Rotational
	access := repoadapter.TreeOptions{Thrifty: s.Tuning.Shared}
	if slow && !selection.partial && !o.Filter.Narrow() && !o.Frugal && !access.Thrifty {
		// Otherwise each level of directories costs a round trip.
		access = repoadapter.TreeOptions{Sweep: true, Prefetch: int64(min(profile.StreamRate, maxTreePrefetch))}
		if s.Stage != nil && !s.Stage.Empty() {
			// Little data may be needed, so only top up the tree packs that earlier runs have cached.
			access = repoadapter.TreeOptions{Prefetch: stagedTreePrefetch, Thrifty: true}
		}
	}
	if slow {
		access.Spare, access.Evicted = scratch.NewShelf[repoadapter.Blob](s.Scratch), scratch.NewShelf[uint32](s.Scratch)
	}
	trees := func(ctx context.Context) *repoadapter.Trees {
		// Later passes find every tree on this machine, and leave the memory to the windows.
		defer func() { access = repoadapter.TreeOptions{Spare: access.Spare, Memory: 1} }()
		return s.Repo.Trees(ctx, ix, access)
	}
	return catalog.Source{
		Index: ix, Trees: trees, Scratch: s.Scratch, Window: s.Tuning.Window,
		Parallel: max(profile.MaxInFlight, machine.Cores()), Seen: &s.Reporter.Counters().PhaseDone,
	}, nil
}
