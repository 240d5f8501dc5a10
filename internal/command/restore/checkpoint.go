//go:build unix

package restore

import (
	"fmt"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

const (
	// Checkpoints are at least this far apart, and far enough that syncing takes a tenth of the time.
	checkpointEvery = 10 * time.Second
	// A sync stalls a restore that does this much in that time. It is left out if the end is as near as this.
	fastBytes, fastFiles = 1 << 30, 20_000
	nearEnd              = time.Minute
)

// amount is some of a restore's work.
type amount struct{ bytes, files uint64 }

func doneOf(c *progress.Counters) amount { return amount{c.BytesDone.Load(), c.FilesDone.Load()} }

// endsSoon is true of a fast restore that has come from before to now in the time given, and has little left.
func endsSoon(before, now, total amount, took time.Duration) bool {
	by := func(before, now, total, fast uint64) bool {
		rate := float64(now-before) / float64(took)
		return rate*float64(checkpointEvery) >= float64(fast) && float64(now)+rate*float64(nearEnd) >= float64(total)
	}
	return by(before.bytes, now.bytes, total.bytes, fastBytes) || by(before.files, now.files, total.files, fastFiles)
}

func (r *restorer) checkpoints() {
	defer close(r.lastNoted)
	for pause, last := checkpointEvery, false; !last; {
		before := doneOf(r.counters)
		select {
		case <-time.After(pause):
			total := amount{r.counters.BytesTotal.Load(), r.counters.FilesTotal.Load()}
			if endsSoon(before, doneOf(r.counters), total, pause) {
				pause = checkpointEvery
				continue
			}
		case <-r.stop:
			last = true
		}
		start := time.Now()
		if err := r.log.Checkpoint(r.syncTarget); err != nil {
			r.reporter.Warn(fmt.Sprintf("going on without a recovery log: %v", err))
			return
		}
		pause = max(checkpointEvery, 9*time.Since(start))
	}
}

// syncTarget has a descriptor of its own, because it may outlast the restore.
func (r *restorer) syncTarget() error {
	fd, err := fsops.OpenPath(r.root.path)
	if err != nil {
		return err
	}
	defer func() { _ = fsops.Close(fd) }()
	return fsops.SyncAll(fd)
}
