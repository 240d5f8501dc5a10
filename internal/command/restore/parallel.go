//go:build unix

package restore

import (
	"context"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/pipeline/chunkcheck"
)

// shares hands out the numbers below a count, in runs, so that neighbours go to the same worker.
type shares struct {
	next         atomic.Int64
	count, batch int
}

func newShares(count, workers int) *shares {
	return &shares{count: count, batch: min(max(count/(16*workers), 1), 64)}
}

func (s *shares) each(ctx context.Context, work func(i int) error) error {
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

func onWorkers(ctx context.Context, workers int, work func(context.Context) error) error {
	group, ctx := errgroup.WithContext(ctx)
	for range workers {
		group.Go(func() error { return work(ctx) })
	}
	return group.Wait()
}

// forEach runs work on every item, several at once.
func forEach[T any](ctx context.Context, workers int, items []T, work func(T) error) error {
	s := newShares(len(items), workers)
	return onWorkers(ctx, min(workers, len(items)), func(ctx context.Context) error {
		return s.each(ctx, func(i int) error { return work(items[i]) })
	})
}

// checkedPerCore keeps every lane of a core's hash kernel busy.
const checkedPerCore = 40 << 20

func (r *restorer) checkMemory(share int64) int64 {
	return min(r.session.Tuning.Memory/share, int64(machine.Cores())*checkedPerCore)
}

// checkEach is forEach for work that hashes local files, within memory bytes.
func checkEach[T any](ctx context.Context, r *restorer, memory int64, items []T, work func(context.Context, *chunkcheck.Checker, T) error) error {
	s, pool := newShares(len(items), r.workers), r.session.Arena.Pool(memory)
	return onWorkers(ctx, min(r.workers, len(items)), func(ctx context.Context) error {
		checker := chunkcheck.New(pool)
		if err := s.each(ctx, func(i int) error { return work(ctx, checker, items[i]) }); err != nil {
			return err
		}
		return checker.Flush()
	})
}
