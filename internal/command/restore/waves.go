//go:build unix

package restore

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"
)

// waveBytes is how much must have turned out different before a fetch is planned
// for it. Smaller waves would merge fewer requests.
const waveBytes = 64 << 20

// waves fetches while existing files are still being compared. What some local
// file may yet turn out to hold waits for the last wave, so nothing is fetched twice.
type waves struct {
	*restorer
	candidates []*source
	shared     []uint8 // by blob: 1 if an existing file should have it, 2 if it is wanted in another place too
	arrived    chan struct{}

	mu         sync.Mutex
	early      []need
	earlyBytes int64
	last       []need
	held       []*file // that may serve as sources, so must not finish before the copying
}

func (r *restorer) newWaves(existing []*file, candidates []*source) *waves {
	w := &waves{restorer: r, candidates: candidates, shared: make([]uint8, r.index.Len()), arrived: make(chan struct{}, 1)}
	for _, f := range existing {
		for _, blob := range f.node.Content {
			w.shared[blob] = min(w.shared[blob]+1, 2)
		}
	}
	return w
}

func (w *waves) addAbsent(needs []need) {
	var absentBytes, candidateBytes int64
	for _, n := range needs {
		absentBytes += int64(w.index.Locate(n.blob()).Size)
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
	w.earlyBytes += int64(w.index.Locate(n.blob()).Size)
}

// addDiffering is called by the workers that compare.
func (w *waves) addDiffering(f *file) error {
	needs := w.start(f, nil)
	// Much that differs may only have moved.
	hold := !f.inPlace || w.searches() && (len(needs)*8 > len(f.node.Content) || len(w.Reuse) > 0)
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

func (w *waves) compareAndFetch(ctx context.Context, existing []*file) error {
	memory, first := w.checkMemory(3), w.takeEarly()
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error {
		defer close(w.arrived)
		return w.compare(ctx, existing, memory, w.addDiffering)
	})
	group.Go(func() error {
		for needs := first; ; needs = w.takeEarly() {
			if err := w.fetch(ctx, inSnapshotOrder(needs), w.session.Tuning.Memory-memory); err != nil {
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
func (w *waves) finish(ctx context.Context, existing []*file) error {
	needs := append(w.last, w.takeEarly()...)
	homes := w.matchedHomes(existing, needs)
	needs, err := w.search(ctx, needs, homes)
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
	failed, err := w.copyLocal(ctx, copies)
	if err != nil {
		return err
	}
	if err := forEach(ctx, w.workers, w.held, w.letFinish); err != nil {
		return err
	}
	return w.fetch(ctx, inSnapshotOrder(append(needs, failed...)), 0)
}

func inSnapshotOrder(needs []need) []need {
	slices.SortFunc(needs, func(a, b need) int {
		return cmp.Or(cmp.Compare(a.file.number, b.file.number), cmp.Compare(a.chunk, b.chunk))
	})
	return needs
}
