//go:build unix

package recovery

import (
	"time"

	"github.com/restic-rush/restic-rush/internal/base/progress"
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

func (l *Log) checkpoints() {
	defer close(l.stopped)
	counters := l.tally.Counters
	for pause, last := checkpointEvery, false; !last; {
		before := doneOf(counters)
		select {
		case <-time.After(pause):
			total := amount{counters.BytesTotal.Load(), counters.FilesTotal.Load()}
			if endsSoon(before, doneOf(counters), total, pause) {
				pause = checkpointEvery
				continue
			}
		case last = <-l.stop:
			if !last {
				return
			}
		}
		start := time.Now()
		if err := l.journal.Checkpoint(l.volumes.Sync); err != nil {
			if l.volumes.Err() == nil { // Otherwise the restore fails.
				l.giveUp(err)
			}
			l.journal.Close()
			return
		}
		pause = max(checkpointEvery, 9*time.Since(start))
	}
}
