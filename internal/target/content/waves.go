//go:build unix

package content

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/base/parallel"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// waveBytes is how much must have turned out different before a fetch is planned
// for it. Smaller waves would merge fewer requests.
const waveBytes = 64 << 20

// waves fetches while existing files are still being compared. What some local
// file may yet turn out to hold waits for the last wave, so nothing is fetched twice.
type waves struct {
	*batch
	candidates []*source
	shared     map[repoadapter.Blob]uint8 // 1 if an existing file should have it, 2 if it is wanted in another place too
	arrived    chan struct{}

	mu         sync.Mutex
	early      []need
	earlyBytes int64
	last       []need
	held       []*File // that may serve as sources, so must not finish before the copying
}

func (b *batch) newWaves(existing []*File, candidates []*source) *waves {
	w := &waves{batch: b, candidates: candidates, shared: map[repoadapter.Blob]uint8{}, arrived: make(chan struct{}, 1)}
	for _, f := range existing {
		for _, blob := range f.Node.Content {
			w.shared[blob] = min(w.shared[blob]+1, 2)
		}
	}
	return w
}

func (w *waves) addAbsent(needs []need) {
	var absentBytes, candidateBytes int64
	for _, n := range needs {
		absentBytes += w.Chunks.size(n.blob())
	}
	for _, s := range w.candidates {
		candidateBytes += s.stat.Size
	}
	mayHaveMoved := candidateBytes*32 > absentBytes
	for _, n := range needs {
		if w.shared[n.blob()] != 0 {
			w.shared[n.blob()] = 2
		}
		w.add(n, mayHaveMoved)
	}
}

func (w *waves) add(n need, wait bool) {
	if wait || w.shared[n.blob()] == 2 {
		w.last = append(w.last, n)
		return
	}
	w.early = append(w.early, n)
	w.earlyBytes += w.Chunks.size(n.blob())
}

// addDiffering is called by the workers that compare.
func (w *waves) addDiffering(f *File) error {
	needs := w.start(f, nil)
	// Much that differs may only have moved.
	hold := !f.patched || searches(w.Tools) && (len(needs)*8 > len(f.Node.Content) || len(w.Reuse) > 0)
	w.mu.Lock()
	for _, n := range needs {
		w.add(n, hold)
	}
	if hold {
		w.held = append(w.held, f)
	}
	if w.earlyBytes >= waveBytes && len(w.arrived) == 0 {
		w.arrived <- struct{}{}
	}
	w.mu.Unlock()
	if hold {
		return nil
	}
	return w.letFinish(f)
}

func (w *waves) takeEarly() []need {
	w.mu.Lock()
	defer w.mu.Unlock()
	needs := w.early
	w.early, w.earlyBytes = nil, 0
	return needs
}

func (w *waves) compareAndFetch(ctx context.Context, existing []*File) error {
	memory, first := w.checkMemory(3), w.takeEarly()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(w.arrived)
		return w.comparer.compare(ctx, existing, memory, w.addDiffering)
	})
	group.Go(func() error {
		for needs := first; ; needs = w.takeEarly() {
			if err := w.fetch(ctx, inSnapshotOrder(needs), w.Session.Tuning.Memory-memory); err != nil {
				return err
			}
			if _, more := <-w.arrived; !more {
				return nil
			}
		}
	})
	return group.Wait()
}

// finish is the last wave: local copies, then the repository.
func (w *waves) finish(ctx context.Context, existing []*File) error {
	needs := append(w.last, w.takeEarly()...)
	homes := w.matchedHomes(existing, needs)
	release, err := w.search(ctx, needs, homes)
	defer release()
	if err != nil {
		return err
	}
	var copies []localCopy
	needs = slices.DeleteFunc(needs, func(n need) bool {
		home := homes[n.blob()]
		if home.source != nil {
			copies = append(copies, localCopy{n, home})
		}
		return home.source != nil
	})
	w.chooseClones(copies)
	failed, err := w.copyLocal(ctx, copies)
	if err != nil {
		return err
	}
	if err := parallel.ForEach(ctx, w.Workers, w.held, w.letFinish); err != nil {
		return err
	}
	return w.fetch(ctx, inSnapshotOrder(append(needs, failed...)), 0)
}

func compareNeeds(a, b need) int {
	return cmp.Or(cmp.Compare(a.file.number, b.file.number), cmp.Compare(a.chunk, b.chunk))
}

func inSnapshotOrder(needs []need) []need {
	slices.SortFunc(needs, compareNeeds)
	return needs
}
