//go:build unix

// Package content brings regular files to the snapshot's bytes.
//
// Existing files are compared while new ones are fetched. What is already on this
// machine is copied, and the rest is fetched. Whoever places a file's last chunk sets
// its metadata and closes it. A file that a later run could judge by its name or mtime
// is then sealed: it only gets its name, or loses its marker, once it is on the disk.
package content

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/parallel"
	"github.com/restic-rush/restic-rush/internal/pipeline/chunkcheck"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target/bypass"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/recovery"
	"github.com/restic-rush/restic-rush/internal/target/tally"
	"github.com/restic-rush/restic-rush/planner"
)

// Options say how files are written.
type Options struct {
	Policy decide.Policy
	Sparse bool
	Clone  bool // equal chunks may share their blocks
	Sync   bool
	// IsPart is set for a shard's own part, which does not see the further names of a file.
	IsPart bool
	Order  planner.Order
	Reuse  []string // directories that may hold wanted chunks
	// WriteCache is how much may be restored before files are dropped from the page cache.
	WriteCache int64
	Workers    int // for work that is mostly system calls
}

// Tools is what the steps of this package share.
type Tools struct {
	Options
	Session  *session.Session
	Chunks   Chunks
	Tree     *place.Tree
	Tally    *tally.Tally
	Metadata *metadata.Setter
	Log      *recovery.Log
	Markers  *recovery.Markers
	Volumes  *recovery.Volumes
	Disk     *bypass.Disk
	Counts   Counts

	earlier *earlier // nil during the first batch
	given   sync.Map // the existing files with several names that some entry keeps as its own
}

// Counts go into the stats file.
type Counts struct {
	Compared, Resumed, Reused, Cloned, Misordered atomic.Int64
}

// checkedPerCore keeps every lane of a core's hash kernel busy.
const checkedPerCore = 40 << 20

func (t *Tools) checkMemory(share int64) int64 {
	return min(t.Session.Tuning.Memory/share, int64(machine.Cores())*checkedPerCore)
}

// checkEach is parallel.ForEach for work that hashes local files, within memory bytes.
func checkEach[T any](ctx context.Context, t *Tools, memory int64, items []T, work func(context.Context, *chunkcheck.Checker, T) error) error {
	s, pool := parallel.NewShares(len(items), t.Workers), t.Session.Arena.Pool(memory)
	return parallel.OnWorkers(ctx, min(t.Workers, len(items)), func(ctx context.Context) error {
		checker := chunkcheck.New(pool)
		if err := s.Each(ctx, func(i int) error { return work(ctx, checker, items[i]) }); err != nil {
			return err
		}
		return checker.Flush()
	})
}
