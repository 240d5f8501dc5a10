// Package parallel spreads a list of small tasks over a few goroutines.
package parallel

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// Shares hands out the numbers below a count, in runs, so that neighbours go to the same worker.
type Shares struct {
	next         atomic.Int64
	count, batch int
}

// NewShares cuts the runs to suit this many workers.
func NewShares(count, workers int) *Shares {
	return &Shares{count: count, batch: min(max(count/(16*workers), 1), 64)}
}

// Each calls work with numbers that no other caller gets, until none is left.
func (s *Shares) Each(ctx context.Context, work func(i int) error) error {
	for {
		end := int(s.next.Add(int64(s.batch)))
		if end-s.batch >= s.count {
			return nil
		}
		for i := end - s.batch; i < min(end, s.count); i++ {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := work(i); err != nil {
				return err
			}
		}
	}
}

// OnWorkers runs work that many times at once. The first error cancels the others.
func OnWorkers(ctx context.Context, workers int, work func(context.Context) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for range workers {
		group.Go(func() error { return work(ctx) })
	}
	return group.Wait()
}

// ForEach runs work on every item, several at once.
func ForEach[T any](ctx context.Context, workers int, items []T, work func(T) error) error {
	s := NewShares(len(items), workers)
	return OnWorkers(ctx, min(workers, len(items)), func(ctx context.Context) error {
		return s.Each(ctx, func(i int) error { return work(items[i]) })
	})
}
