package buffers

import (
	"context"

	"golang.org/x/sync/semaphore"
)

// Budget counts bytes, first come first served. A claim larger than the whole
// budget is granted when nothing else is held, so that any work can finish.
type Budget struct {
	limit int64
	left  *semaphore.Weighted
}

// NewBudget returns a budget of limit bytes.
func NewBudget(limit int64) Budget {
	limit = max(limit, 1)
	return Budget{limit, semaphore.NewWeighted(limit)}
}

// Claim waits for n bytes.
func (b Budget) Claim(ctx context.Context, n int64) error {
	return b.left.Acquire(ctx, min(n, b.limit))
}

// Return gives back a claim. One that fits the budget may be given back in parts.
func (b Budget) Return(n int64) { b.left.Release(min(n, b.limit)) }

// Pool is a share of an Arena.
type Pool struct {
	arena  *Arena
	budget Budget
}

// Pool returns a share of limit bytes.
func (a *Arena) Pool(limit int64) Pool { return Pool{a, NewBudget(limit)} }

// Get waits for a buffer of n bytes.
func (p Pool) Get(ctx context.Context, n int) ([]byte, error) {
	if err := p.budget.Claim(ctx, int64(n)); err != nil {
		return nil, err
	}
	return p.arena.Get(n), nil
}

// TryGet is Get without waiting.
func (p Pool) TryGet(n int) ([]byte, bool) {
	if !p.budget.left.TryAcquire(min(int64(n), p.budget.limit)) {
		return nil, false
	}
	return p.arena.Get(n), true
}

// Put takes back a buffer exactly as Get returned it.
func (p Pool) Put(buf []byte) {
	p.arena.Put(buf)
	p.budget.Return(int64(len(buf)))
}
