package engine

import (
	"github.com/restic-rush/restic-rush/internal/base/disk"
	"github.com/restic-rush/restic-rush/internal/pipeline/buffers"
	"github.com/restic-rush/restic-rush/planner"
)

// writerBacklog is how many large chunks a core may decode ahead of a disk that stalls.
const writerBacklog = 4

// isLarge is true of a batch that is one large chunk.
func (b *batch) isLarge() bool { return len(b.tasks) == 1 && b.plainBytes >= disk.LeastDirect }

// giveBuffer places a large chunk so that it can go to the disk without a copy.
func (r *run) giveBuffer(b *batch, from buffers.Pool) (err error) {
	if r.placed == nil || !b.isLarge() {
		b.buffer, err = from.Get(r.ctx, b.bufferSize())
		return err
	}
	b.buffer, err = from.Get(r.ctx, b.bufferSize()+disk.Block)
	b.skew = disk.Skew(b.buffer, r.placed.Offset(b.tasks[0].positions[0]))
	return err
}

// passOn delivers a checked batch. A large one may have to wait for its file or the disk, and so is left to
// a writer. Small ones wait only briefly, and are best written while they are in the core's cache.
func (r *run) passOn(b *batch) error {
	if r.placed != nil && r.Order == planner.AnyOrder && b.isLarge() {
		return send(r.ctx, r.large, b)
	}
	return b.checked()
}

func (r *run) writeLarge() error {
	for b := range r.large {
		if err := b.checked(); err != nil {
			return err
		}
	}
	return nil
}
