package engine

import (
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/pipeline/buffers"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Recovery has memory of its own, because it must go on while the fetchers wait for theirs.
const (
	recoveryBytes  = 16 << 20
	recoveryChunks = 128
	recoveryReads  = 32
)

// recovery reads failed chunks again, from each of their copies.
type recovery struct {
	*run
	budget   buffers.Budget
	salvage  *repoadapter.Salvage
	decoders sync.Pool

	mu      sync.Mutex
	backlog []task
	workers int
}

func newRecovery(r *run) *recovery {
	return &recovery{run: r, budget: buffers.NewBudget(recoveryBytes), salvage: r.Index.NewSalvage(r.Damaged)}
}

// share counts the first tasks that are recovered together, so that a lost source does not cost a request for each chunk.
func (r *recovery) share(tasks []task) (n int, bytes int64) {
	for ; n < min(len(tasks), recoveryChunks); n++ {
		c := r.Recipe.Chunks[tasks[n].chunk]
		more := int64(c.Size) + int64(c.Stored)
		if n > 0 && bytes+more > recoveryBytes/recoveryReads {
			break
		}
		bytes += more
	}
	return n, bytes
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
		n, _ := r.share(r.backlog)
		tasks := slices.Clone(r.backlog[:n])
		r.backlog = r.backlog[n:]
		r.mu.Unlock()
		if err := r.recover(tasks, r.deliver); err != nil {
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
		for rest := tasks; len(rest) > 0; {
			n, _ := r.share(rest)
			share := rest[:n]
			group.Go(func() error { return r.recover(share, func(*task) error { return nil }) })
			rest = rest[n:]
		}
		err := group.Wait()
		if err == nil {
			close(ready)
		}
		return err
	})
}

// recover leaves each task of a share verified or lost, and calls then while its memory still counts.
func (r *recovery) recover(tasks []task, then func(*task) error) error {
	_, claim := r.share(tasks)
	if err := r.budget.Claim(r.ctx, claim); err != nil {
		return err
	}
	defer r.budget.Return(claim)
	var failed []*task
	var wanted []*repoadapter.Wanted
	for i := range tasks {
		t := &tasks[i]
		if t.verified {
			continue
		} else if r.Stage != nil {
			r.Stage.Drop(int(t.chunk))
		}
		if t.plain == nil {
			t.plain = make([]byte, r.Recipe.Chunks[t.chunk].Size)
		}
		failed, wanted = append(failed, t), append(wanted, &repoadapter.Wanted{Blob: r.Recipe.Blobs[t.chunk], Plain: t.plain})
	}
	decoder, ok := r.decoders.Get().(*repoadapter.Decoder)
	if !ok {
		decoder = r.Repo.NewDecoder()
	}
	defer r.decoders.Put(decoder)
	if err := r.salvage.Load(r.ctx, decoder, wanted...); err != nil {
		return err
	}
	for i, t := range failed {
		if t.verified = wanted[i].Lost == nil; !t.verified {
			t.lost = wanted[i].Lost
		}
		if err := then(t); err != nil {
			return err
		}
	}
	return nil
}
