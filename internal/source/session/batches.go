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
		chunks = s.groupByPack(ix, chunks) // Then the batches cost hardly a request.
	}
	for batch := range slices.Chunk(chunks, size) {
		if err := s.Transfer(ctx, batch, PlanOptions{Order: planner.AnyOrder}, sinkFor(batch)); err != nil {
			return err
		}
	}
	return nil
}

func (s *Session) groupByPack(ix *repoadapter.Index, chunks []repoadapter.Blob) []repoadapter.Blob {
	next := scratch.NewTable[uint32, uint32](s.Scratch) // by pack: first a count, and then a place in grouped
	var packs uint32
	for _, b := range chunks {
		pack := ix.Locate(b).Pack
		next.Set(pack, next.Get(pack)+1)
		packs = max(packs, pack+1)
	}
	var place uint32
	for pack := range packs {
		count := next.Get(pack)
		next.Set(pack, place)
		place += count
	}
	grouped := scratch.Make[repoadapter.Blob](s.Scratch, len(chunks))
	for _, b := range chunks {
		pack := ix.Locate(b).Pack
		grouped[next.Get(pack)] = b
		next.Set(pack, next.Get(pack)+1)
	}
	return grouped
}
