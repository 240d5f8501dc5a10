package engine

import (
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/pipeline/buffers"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// Recovery has memory of its own, because it must go on while the fetchers wait for theirs.
const (
	recoveryBytes = 8 << 20
	recoveryReads = 32
)

// recovery reads a failed chunk again by itself, from each of its copies.
type recovery struct {
	*run
	budget   buffers.Budget
	decoders sync.Pool

	mu      sync.Mutex
	backlog []task
	workers int
	absent  map[uint32]*repoadapter.BlobError // packs of which nothing can be read
	told    map[repoadapter.ID]bool
}

func newRecovery(r *run) *recovery {
	return &recovery{run: r, budget: buffers.NewBudget(recoveryBytes), absent: map[uint32]*repoadapter.BlobError{}, told: map[repoadapter.ID]bool{}}
}

// later recovers and delivers a chunk in the background.
func (r *recovery) later(chunk uint32, positions []uint32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.backlog = append(r.backlog, task{chunk: chunk, positions: positions})
	if r.workers < recoveryReads {
		r.workers++
		r.group.Go(r.workOffBacklog)
	}
}

func (r *recovery) workOffBacklog() error {
	for {
		r.mu.Lock()
		if len(r.backlog) == 0 {
			r.workers--
			r.mu.Unlock()
			return nil
		}
		t := r.backlog[0]
		r.backlog = r.backlog[1:]
		r.mu.Unlock()
		if err := r.recover(&t, r.deliver); err != nil {
			return err
		}
	}
}

// mend recovers the failed tasks of a turn in place, and then closes ready.
func (r *recovery) mend(tasks []task, ready chan struct{}) {
	if !slices.ContainsFunc(tasks, func(t task) bool { return !t.verified }) {
		close(ready)
		return
	}
	r.group.Go(func() error {
		var group errgroup.Group
		group.SetLimit(recoveryReads)
		for i := range tasks {
			if t := &tasks[i]; !t.verified {
				t.plain = slices.Clip(t.plain) // Its neighbour is already decoded.
				group.Go(func() error { return r.recover(t, func(*task) error { return nil }) })
			}
		}
		err := group.Wait()
		if err == nil {
			close(ready)
		}
		return err
	})
}

// recover leaves the task verified or lost, and calls then while its memory still counts.
func (r *recovery) recover(t *task, then func(*task) error) error {
	c, blob := r.Recipe.Chunks[t.chunk], r.Recipe.Blobs[t.chunk]
	claim := max(int64(c.Size)+int64(c.Stored), recoveryBytes/recoveryReads)
	if err := r.budget.Claim(r.ctx, claim); err != nil {
		return err
	}
	defer r.budget.Return(claim)
	if r.Stage != nil {
		r.Stage.Drop(int(t.chunk))
	}
	if t.plain == nil {
		t.plain = make([]byte, c.Size)
	}
	decoder, ok := r.decoders.Get().(*repoadapter.Decoder)
	if !ok {
		decoder = r.Repo.NewDecoder()
	}
	defer r.decoders.Put(decoder)

	for l := range r.Index.Copies(blob) {
		bad := r.knownAbsent(l.Pack)
		if bad == nil {
			err := r.Repo.LoadCopy(r.ctx, r.Index, blob, l, decoder, t.plain)
			if t.verified = err == nil; t.verified {
				break
			} else if !errors.As(err, &bad) {
				return err
			}
			r.note(l.Pack, bad)
		}
		if t.lost == nil {
			t.lost = &repoadapter.BlobError{Blob: r.Index.ID(blob), Pack: bad.Pack, Err: bad.Err}
		}
	}
	return then(t)
}

func (r *recovery) knownAbsent(pack uint32) *repoadapter.BlobError {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.absent[pack]
}

func (r *recovery) note(pack uint32, bad *repoadapter.BlobError) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if errors.Is(bad, backend.ErrNotFound) || errors.Is(bad, backend.ErrArchived) {
		r.absent[pack] = bad
	}
	if !r.told[bad.Pack] {
		r.told[bad.Pack] = true
		r.Damaged(bad)
	}
}
