package link

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// Thaws tells whether the user has asked for thawing.
func (l *Link) Thaws() bool { return l.config.Thawer != nil }

// Thaw brings the packs back from cold storage and waits until all can be read.
// It returns at once unless the Link Thaws.
func (l *Link) Thaw(ctx context.Context, packs []string) error {
	if !l.Thaws() {
		return nil
	}
	deadline := time.Now().Add(l.config.ThawTimeout)
	for round, pause := 0, time.Second; ; round, pause = round+1, min(2*pause, 5*time.Minute) {
		var err error
		if packs, err = l.stillCold(ctx, packs); err != nil || len(packs) == 0 {
			return err
		}
		if !time.Now().Before(deadline) {
			return fmt.Errorf("%w: %s still cold after %v; run again later, or raise -o s3.restore-timeout",
				backend.ErrArchived, plural.Of(len(packs), "pack"), l.config.ThawTimeout)
		}
		if round == 0 {
			l.config.Warn(fmt.Sprintf("waiting for %s to thaw from cold storage, which can take hours", plural.Of(len(packs), "pack")))
		}
		if err := l.sleep(ctx, min(pause, time.Until(deadline))); err != nil {
			return err
		}
	}
}

func (l *Link) stillCold(ctx context.Context, packs []string) ([]string, error) {
	ready := make([]bool, len(packs))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(l.config.Ceiling)
	for i, pack := range packs {
		group.Go(func() error {
			err := l.call(ctx, l.newOperation("thawing pack "+pack, ordinary), func(ctx context.Context) (err error) {
				ready[i], err = l.config.Thawer.Thaw(ctx, pack)
				return err
			})
			// A missing pack is for its reader to report; the others are still wanted.
			if backend.IsFileFault(err) {
				ready[i], err = true, nil
			}
			return err
		})
	}
	err := group.Wait()
	var cold []string
	for i, pack := range packs {
		if !ready[i] {
			cold = append(cold, pack)
		}
	}
	return cold, err
}
