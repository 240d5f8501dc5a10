package repoadapter

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// Rescue says where an Index may look for what the repository's index files do not give.
type Rescue struct {
	// Cheaper and Dearer are the indexes of mirrors, by how they compare with the repository. Each has the cheapest first.
	Cheaper, Dearer []*Index
	// Scanning, if set, is called when pack headers are about to be read. It returns what to tell of the progress.
	Scanning func() (progress func(done, total int), end func())
}

// rescue is the state of an Index that may look further.
type rescue struct {
	Rescue
	ctx     context.Context
	sources []*source // cheapest first
	own     *source
	mirrors []*source

	renewable                    atomic.Bool
	toldOfHeaders, toldOfMirrors sync.Once
}

type source struct {
	*Repository
	scan sync.Once
}

// EnableRescue adds the mirrors' blobs. From then on, a blob that is not found or has no good copy is
// also sought in the headers of packs that no index file lists. That work ends with ctx. Call it once at most.
func (ix *Index) EnableRescue(ctx context.Context, o Rescue) error {
	r := &rescue{Rescue: o, ctx: ctx, own: &source{Repository: ix.repo}}
	for _, mirror := range slices.Concat(o.Cheaper, o.Dearer) {
		r.mirrors = append(r.mirrors, &source{Repository: mirror.repo})
		for _, p := range mirror.tables() {
			if err := ix.add(p.repo, p.Table, p.kind); err != nil {
				return err
			}
		}
		mirror.repo.watch()
		ix.repo.watch()
	}
	r.sources = slices.Insert(slices.Clone(r.mirrors), len(o.Cheaper), r.own)
	ix.rescue.Store(r)
	return nil
}

// ExpectRenewal says that the index's user calls Refresh after a loss. No headers are then read once the
// index files have changed: after a prune, the new index is the cheap way to the data.
func (ix *Index) ExpectRenewal() {
	if r := ix.rescue.Load(); r != nil {
		r.renewable.Store(true)
	}
}

func (ix *Index) outdated(r *rescue) bool {
	if !r.renewable.Load() {
		return false
	}
	entries, err := listFiles(r.ctx, ix.repo.be, backend.Index)
	return err == nil && !ix.madeOf(entries)
}

// findNeeded is find for a blob that a snapshot refers to.
func (ix *Index) findNeeded(id ID, tree bool) Blob {
	first, best := ix.findOwn(id, tree)
	r := ix.rescue.Load()
	if r == nil || best == indexFiles || best == madeUp {
		return first
	}
	ix.scan(r, r.own)
	first, best = ix.findOwn(id, tree)
	for i := 0; first == NoBlob && i < len(r.mirrors); i++ {
		ix.scan(r, r.mirrors[i])
		first = ix.find(id, tree)
	}
	if best == packHeaders {
		ix.tellOfHeaders(r)
	} else if first != NoBlob {
		r.toldOfMirrors.Do(func() {
			p, _ := ix.slot(first)
			ix.repo.warn(fmt.Sprintf("the repository lacks data that is needed, which mirror %s has; `restic check` tells how to repair the repository", p.repo.origin))
		})
	}
	return first
}

// findOwn is find, and also tells how the repository itself knows of the blob, if it does.
func (ix *Index) findOwn(id ID, tree bool) (first Blob, own partKind) {
	first = NoBlob
	ix.search(&id, tree, func(b Blob) bool {
		first = min(first, b)
		if p, _ := ix.slot(b); p.repo == ix.repo || p.kind == madeUp {
			own = p.kind
		}
		return own == 0
	})
	return first, own
}

func (ix *Index) tellOfHeaders(r *rescue) {
	r.toldOfHeaders.Do(func() {
		ix.repo.warn("the index lacks data that is needed; going on with the headers of the packs that it does not list; `restic repair index` rebuilds it")
	})
}

// cost ranks the source of a pack. One that does not answer comes last.
func (r *rescue) cost(pack Pack) int {
	rank := slices.IndexFunc(r.sources, func(s *source) bool { return s.Repository == pack.from })
	if pack.from.guard.Load().isDown() {
		rank += len(r.sources)
	}
	return rank
}

// mirrored is nil unless there is a choice of sources.
func (ix *Index) mirrored() *rescue {
	if r := ix.rescue.Load(); r != nil && len(r.mirrors) > 0 {
		return r
	}
	return nil
}

// byCost returns a blob's copies, those of the cheapest source first.
func (ix *Index) byCost(b Blob) []Location {
	copies := slices.Collect(ix.Copies(b))
	if r := ix.mirrored(); r != nil {
		slices.SortStableFunc(copies, func(a, b Location) int { return cmp.Compare(r.cost(ix.Pack(a.Pack)), r.cost(ix.Pack(b.Pack))) })
	}
	return copies
}

// cheapest is Locate, but for the choice of the source.
func (ix *Index) cheapest(b Blob) Location {
	best := ix.Locate(b)
	r := ix.mirrored()
	if r == nil {
		return best
	}
	least := r.cost(ix.Pack(best.Pack))
	if least == 0 {
		return best
	}
	for l := range ix.Copies(b) {
		if cost := r.cost(ix.Pack(l.Pack)); cost < least && l.Size == best.Size {
			best, least = l, cost
		}
	}
	return best
}

// Overlaps tells whether two indexes have a blob in common, going by a sample of each. It is true if one is empty.
func (ix *Index) Overlaps(other *Index) bool {
	return ix.Len() == 0 || other.Len() == 0 || ix.sampleIn(other) || other.sampleIn(ix)
}

func (ix *Index) sampleIn(other *Index) bool {
	const sample = 4096
	for b, n := 0, ix.Len(); b >= 0 && b < n; b += n/sample + 1 {
		p, slot := ix.slot(Blob(b))
		if e, intact := p.Entry(slot); intact && other.find(e.ID, e.Tree) != NoBlob {
			return true
		}
	}
	return false
}
