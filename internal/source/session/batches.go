package session

import (
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// plannedChunkBytes is about what the plan of a transfer takes for each chunk.
const plannedChunkBytes = 128

// ThawAhead readies the packs of these chunks in cold storage at once, where each window would wait for its own.
// With a stage or a mirror it does nothing, since it might pay for packs that are never read.
func (s *Session) ThawAhead(ctx context.Context, chunks iter.Seq[repoadapter.Blob]) error {
	ix, err := s.Index()
	if err != nil || !s.Link.Thaws() || s.Stage != nil || len(s.mirrors) > 0 {
		return err
	}
	names := map[repoadapter.ID]string{}
	for blob := range chunks {
		if id := ix.Pack(ix.Locate(blob).Pack).ID; names[id] == "" {
			names[id] = id.String()
		}
	}
	return s.WhileLocked(ctx, func(ctx context.Context) error { return s.Link.Thaw(ctx, slices.Sorted(maps.Values(names))) })
}

// TransferAll delivers chunks in any order, in batches whose plans fit a window. Each has a sink of its own.
func (s *Session) TransferAll(ctx context.Context, chunks []repoadapter.Blob, sinkFor func(batch []repoadapter.Blob) engine.Sink) error {
	ix, err := s.Index()
	if err != nil {
		return err
	}
	size := int(min(max(s.Tuning.Window/plannedChunkBytes, 1), 1<<30))
	if len(chunks) > size {
		if err := s.ThawAhead(ctx, slices.Values(chunks)); err != nil {
			return err
		}
		grouped := groupByPack(ix, s.Scratch, slices.Values(chunks)) // Then the batches cost hardly a request.
		chunks = scratch.Make[repoadapter.Blob](s.Scratch, len(chunks))
		for i, place := range grouped.places {
			chunks[i] = repoadapter.Blob(place)
		}
	}
	for batch := range slices.Chunk(chunks, size) {
		if err := s.Transfer(ctx, batch, PlanOptions{Order: planner.AnyOrder}, sinkFor(batch)); err != nil {
			return err
		}
	}
	return nil
}

// packPlaces are the first copies of some chunks, pack by pack.
type packPlaces struct {
	places []uint64                       // each an offset, and below it a blob
	ends   *scratch.Table[uint32, uint32] // by pack
	packs  uint32
}

func groupByPack(ix *repoadapter.Index, space *scratch.Space, chunks iter.Seq[repoadapter.Blob]) packPlaces {
	p := packPlaces{ends: scratch.NewTable[uint32, uint32](space)}
	for b := range chunks {
		pack := ix.Locate(b).Pack
		p.ends.Set(pack, p.ends.Get(pack)+1)
		p.packs = max(p.packs, pack+1)
	}
	// Each count becomes its pack's start, and moves on to the end as the pack is filled.
	var total uint32
	for pack := range p.packs {
		count := p.ends.Get(pack)
		p.ends.Set(pack, total)
		total += count
	}
	p.places = scratch.Make[uint64](space, int(total))
	for b := range chunks {
		l := ix.Locate(b)
		p.places[p.ends.Get(l.Pack)] = uint64(l.Offset)<<32 | uint64(b)
		p.ends.Set(l.Pack, p.ends.Get(l.Pack)+1)
	}
	for pack := range p.packs {
		slices.Sort(p.of(pack))
	}
	return p
}

// of returns a pack's places, by offset.
func (p packPlaces) of(pack uint32) []uint64 {
	if pack >= p.packs {
		return nil
	} else if pack == 0 {
		return p.places[:p.ends.Get(0)]
	}
	return p.places[p.ends.Get(pack-1):p.ends.Get(pack)]
}
