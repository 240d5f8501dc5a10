//go:build unix

package restore

import (
	"cmp"
	"context"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// start counts a file that is to be written, and appends the places that it lacks.
// The caller must settle it once more than that.
func (r *restorer) start(f *file, needs []need) []need {
	r.counters.FilesTotal.Add(1)
	r.counters.BytesTotal.Add(uint64(f.size))
	before := len(needs)
	for n := range r.places(f) {
		if f.inPlace && f.old.matches[n.chunk] {
			r.counters.BytesDone.Add(uint64(r.index.Locate(n.blob()).Size))
		} else {
			needs = append(needs, n)
		}
	}
	f.remaining.Store(int32(len(needs)-before) + 1)
	return needs
}

// transfer brings every wanted file to its content.
func (r *restorer) transfer(ctx context.Context) error {
	defer r.startEviction(ctx, cmp.Or(r.writeCache, machine.WriteCache()))()
	absent, existing := make([]*file, 0, len(r.files)), []*file(nil)
	places := 0
	for _, f := range r.files {
		if f.state == wanted && f.leader == nil && f.old != nil {
			existing = append(existing, f)
		} else if f.state == wanted && f.leader == nil {
			absent, places = append(absent, f), places+len(f.node.Content)
		}
	}
	needs := make([]need, 0, places)
	for _, f := range absent {
		needs = r.start(f, needs)
	}
	if err := forEach(ctx, r.workers, absent, r.letFinish); err != nil {
		return err
	}
	candidates, err := r.listCandidates(ctx, len(absent)+len(existing))
	if err != nil {
		return err
	}
	if len(existing)+len(candidates) == 0 {
		return r.fetch(ctx, needs, 0)
	}
	w := r.newWaves(existing, candidates)
	w.addAbsent(needs)
	if err := w.compareAndFetch(ctx, existing); err != nil {
		return err
	}
	return w.finish(ctx, existing)
}

// letFinish gives up the hold that start put on a file.
func (r *restorer) letFinish(f *file) error {
	if !r.DryRun {
		return r.settle(f)
	}
	f.state = written
	for n := range r.places(f) {
		if !f.inPlace || !f.old.matches[n.chunk] {
			r.counters.BytesDone.Add(uint64(r.index.Locate(n.blob()).Size))
		}
	}
	r.done(f.action(), f.dir, f.node.Name, f.size)
	return nil
}

// fetch fills places from the repository, with this much memory or else all.
func (r *restorer) fetch(ctx context.Context, needs []need, memory int64) error {
	needs, twins := r.splitTwins(needs)
	if err := r.download(ctx, needs, memory); err != nil || len(twins) == 0 {
		return err
	}
	needs, err := r.copyLocal(ctx, twins)
	if err != nil {
		return err
	}
	return r.download(ctx, needs, memory)
}

func (r *restorer) download(ctx context.Context, needs []need, memory int64) error {
	blobs := make([]repoadapter.Blob, len(needs))
	for i, n := range needs {
		blobs[i] = n.blob()
	}
	if r.DryRun {
		r.wouldFetch = append(r.wouldFetch, blobs...)
		return nil
	}
	return r.session.Transfer(ctx, blobs, session.PlanOptions{Order: r.order, Memory: memory}, sink{r, needs})
}
