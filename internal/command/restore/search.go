//go:build unix

package restore

import (
	"context"
	"sync"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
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
	// A file is written anew, and not patched, if this share of it can then come from its old self.
	rewriteShare = 64
)

// span is a part of a local file to scan.
type span struct {
	source   *source
	from, to int64
	owner    *file // whose old content it is, if anyone's
}

type searcher struct {
	*restorer
	wantedAt map[repoadapter.Blob]need

	mu      sync.Mutex
	homes   homes
	missing int
	waste   int64 // still allowed
	moved   map[*file][]repoadapter.Blob
}

// search adds to homes the wanted chunks that local files hold anywhere. It returns
// the needs, to which it adds those of files that are now written anew.
func (w *waves) search(ctx context.Context, needs []need, homes homes) ([]need, error) {
	if !w.searches() {
		return needs, nil
	}
	s := &searcher{restorer: w.restorer, homes: homes, wantedAt: map[repoadapter.Blob]need{}, moved: map[*file][]repoadapter.Blob{}}
	var stored int64
	for _, n := range needs {
		if _, known := s.wantedAt[n.blob()]; !known && homes[n.blob()].source == nil {
			s.wantedAt[n.blob()] = n
			stored += int64(w.index.Locate(n.blob()).Stored)
		}
	}
	s.missing, s.waste = len(s.wantedAt), wasteAllowance+stored*wastePerByte
	if len(w.Reuse) > 0 {
		s.waste = wasteAllowance + stored*wastePerByteOnRequest
	}
	spans, total := s.spans(w.candidates, w.held)
	if len(spans) == 0 || s.missing == 0 {
		return needs, nil
	}
	w.reporter.Phase(progress.Search, uint64(total))
	defer w.reporter.Phase(progress.Transfer, 0)
	workers := int(min(int64(machine.Cores()), max(w.session.Tuning.Memory/reuse.MaxChunk, 1)))
	shares := newShares(len(spans), workers)
	err := onWorkers(ctx, workers, func(ctx context.Context) error {
		buf := w.session.Arena.Get(reuse.MaxChunk)
		defer w.session.Arena.Put(buf)
		scanner := reuse.NewScanner(w.session.Repo.Polynomial(), buf)
		if scanner == nil {
			return nil
		}
		return shares.each(ctx, func(i int) error {
			s.scan(ctx, scanner, spans[i])
			return nil
		})
	})
	return s.protectMoved(needs), err
}

// spans lists what is worth scanning, the likeliest first.
func (s *searcher) spans(candidates []*source, held []*file) (spans []span, total int64) {
	sizes := map[int64]bool{}
	for _, n := range s.wantedAt {
		sizes[n.file.size] = true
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
		differing := span{source: &f.old.source, owner: f}
		for n := range s.places(f) {
			if f.old.matches[n.chunk] {
				differing.to = n.offset
				add(differing)
				differing.from = n.offset + int64(s.index.Locate(n.blob()).Size)
			}
		}
		differing.to = f.old.stat.Size
		add(differing)
	}
	for _, candidate := range candidates {
		add(span{source: candidate, to: candidate.stat.Size})
	}
	return append(spans, unlikely...), total
}

func (s *searcher) scan(ctx context.Context, scanner *reuse.Scanner, sp span) {
	defer s.counters.PhaseDone.Add(uint64(sp.to - sp.from))
	s.mu.Lock()
	worthIt := s.missing > 0 && s.waste > 0
	s.mu.Unlock()
	if !worthIt {
		return
	}
	fd, err := s.openSource(sp.source)
	if err != nil {
		return
	}
	defer s.handles.release(&sp.source.handle)
	wasted := scanner.Scan(ctx, fsops.Reader(fd), sp.source.stat.Size, sp.from, sp.to, func(id [32]byte, offset int64) (bool, reuse.Chunk) {
		return s.meet(sp, s.index.Data(id), offset)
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
	if content := n.file.node.Content; int(n.chunk)+1 < len(content) {
		next = reuse.Chunk{ID: s.index.ID(content[n.chunk+1]), Size: s.index.Locate(content[n.chunk+1]).Size}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.homes[blob].source == nil {
		s.homes[blob] = spot{sp.source, offset}
		s.missing--
		if sp.owner != nil && sp.owner.inPlace {
			s.moved[sp.owner] = append(s.moved[sp.owner], blob)
		}
	}
	return true, next
}

// protectMoved sees to it that no source is patched before it has been read: its
// file is written beside it, or, if that is not worth it, its chunks are fetched.
func (s *searcher) protectMoved(needs []need) []need {
	var room int64
	_ = s.in(s.root, func(at int) error { room = fsops.FreeSpace(at); return nil }) // Without room nothing is rewritten.
	for _, n := range needs {
		if !n.file.inPlace {
			room -= int64(s.index.Locate(n.blob()).Size)
		}
	}
	for f, blobs := range s.moved {
		var gain int64
		for _, blob := range blobs {
			gain += int64(s.index.Locate(blob).Stored)
		}
		if f.old.leftover || gain*rewriteShare < f.size || f.size > room || ownUID != 0 && f.old.stat.UID != ownUID {
			for _, blob := range blobs {
				s.homes[blob] = spot{}
			}
			continue
		}
		room -= f.size
		needs = s.rewrite(f, needs)
	}
	return needs
}

// rewrite has a file that was to be patched written beside its old self.
func (s *searcher) rewrite(f *file, needs []need) []need {
	f.inPlace, f.beside = false, true
	for n := range s.places(f) {
		if f.old.matches[n.chunk] {
			needs, s.homes[n.blob()] = append(needs, n), spot{&f.old.source, n.offset}
			f.remaining.Add(1)
			s.counters.BytesDone.Add(-uint64(s.index.Locate(n.blob()).Size))
		}
	}
	return needs
}
