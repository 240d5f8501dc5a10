//go:build unix

package content

import (
	"context"
	"sync"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/parallel"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/reuse"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// A large file is scanned in spans, on all cores. They overlap, because the
	// chunker takes a few chunks to fall in step.
	spanBytes   = 64 << 20
	spanOverlap = 12 << 20
	// Chunking is several times faster than most links, so this many bytes may be
	// scanned in vain for each that would be fetched.
	wastePerByte, wastePerByteOnRequest = 4, 32
	wasteAllowance                      = 32 << 20
)

// span is a part of a local file to scan.
type span struct {
	source   *source
	from, to int64
	owner    *File // whose old content it is, if anyone's
}

type searcher struct {
	*Tools
	wantedAt map[repoadapter.Blob]need

	mu      sync.Mutex
	homes   homes
	missing int
	waste   int64              // still allowed
	moved   []repoadapter.Blob // whose homes are about to be patched
	near    *File              // the owner of one of those
}

// search adds to homes the wanted chunks that local files hold anywhere. They are there until release is called.
func (w *waves) search(ctx context.Context, needs []need, homes homes) (release func(), err error) {
	if !searches(w.Tools) {
		return func() {}, nil
	}
	s := &searcher{Tools: w.Tools, homes: homes, wantedAt: map[repoadapter.Blob]need{}}
	var stored int64
	for _, n := range needs {
		if _, known := s.wantedAt[n.blob()]; !known && homes[n.blob()].source == nil {
			s.wantedAt[n.blob()] = n
			stored += int64(w.Chunks.Locate(n.blob()).Stored)
		}
	}
	s.missing, s.waste = len(s.wantedAt), wasteAllowance+stored*wastePerByte
	if len(w.Reuse) > 0 {
		s.waste = wasteAllowance + stored*wastePerByteOnRequest
	}
	spans, total := s.spans(w.candidates, w.held)
	if len(spans) == 0 || s.missing == 0 {
		return func() {}, nil
	}
	w.Tally.Reporter.Phase(progress.Search, uint64(total))
	defer w.Tally.Reporter.Phase(progress.Transfer, 0)
	workers := int(min(int64(machine.Cores()), max(w.Session.Tuning.Memory/reuse.MaxChunk, 1)))
	shares := parallel.NewShares(len(spans), workers)
	err = parallel.OnWorkers(ctx, workers, func(ctx context.Context) error {
		buf := w.Session.Arena.Get(reuse.MaxChunk)
		defer w.Session.Arena.Put(buf)
		scanner := reuse.NewScanner(w.Session.Repo.Polynomial(), buf)
		if scanner == nil {
			return nil
		}
		return shares.Each(ctx, func(i int) error {
			s.scan(ctx, scanner, spans[i])
			return nil
		})
	})
	return s.stashMoved(ctx, needs), err
}

// spans lists what is worth scanning, the likeliest first.
func (s *searcher) spans(candidates []*source, held []*File) (spans []span, total int64) {
	sizes := map[int64]bool{}
	for _, n := range s.wantedAt {
		sizes[n.file.Size] = true
	}
	var unlikely []span
	add := func(whole span) {
		size, to := whole.source.stat.Size, &spans
		if !sizes[size] && size <= reuse.MinChunk {
			return
		} else if !sizes[size] && whole.owner == nil {
			to = &unlikely
		}
		for from := whole.from; from < whole.to; from += spanBytes {
			part := span{whole.source, from, min(from+spanBytes+spanOverlap, whole.to), whole.owner}
			*to, total = append(*to, part), total+part.to-part.from
		}
	}
	for _, f := range held {
		differing := span{source: &f.compared.source, from: f.first().offset, owner: f}
		for n := range s.Chunks.places(f) {
			if f.compared.matches[n.chunk] {
				differing.to = n.offset
				add(differing)
				differing.from = n.offset + s.Chunks.size(n.blob())
			}
		}
		_, differing.to = f.clip(0, f.compared.stat.Size)
		if !f.compared.blank {
			add(differing)
		}
	}
	for _, candidate := range candidates {
		add(span{source: candidate, to: candidate.stat.Size})
	}
	return append(spans, unlikely...), total
}

func (s *searcher) scan(ctx context.Context, scanner *reuse.Scanner, sp span) {
	defer s.Tally.PhaseDone.Add(uint64(sp.to - sp.from))
	s.mu.Lock()
	worthIt := s.missing > 0 && s.waste > 0
	s.mu.Unlock()
	if !worthIt {
		return
	}
	fd, err := sp.source.open(s.Tree)
	if err != nil {
		return
	}
	defer s.Tree.Handles.Release(&sp.source.handle)
	wasted := scanner.Scan(ctx, s.Tree.FS.Reader(fd), sp.source.stat.Size, sp.from, sp.to, func(id [32]byte, offset int64) (bool, reuse.Chunk) {
		return s.meet(sp, s.Chunks.Data(id), offset)
	})
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waste -= wasted
}

func (s *searcher) meet(sp span, blob repoadapter.Blob, offset int64) (wanted bool, next reuse.Chunk) {
	n, wanted := s.wantedAt[blob]
	if !wanted {
		return false, next
	}
	if content := n.file.Node.Content; int(n.chunk)+1 < len(content) {
		next = reuse.Chunk{ID: s.Chunks.ID(content[n.chunk+1]), Size: s.Chunks.Locate(content[n.chunk+1]).Size}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.homes[blob].source == nil {
		s.homes[blob] = spot{sp.source, offset}
		s.missing--
		if sp.owner != nil && sp.owner.patched {
			s.moved, s.near = append(s.moved, blob), sp.owner
		}
	}
	return true, next
}
