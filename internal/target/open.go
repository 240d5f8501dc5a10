//go:build unix

package target

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/disk"
	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target/bypass"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/recovery"
	"github.com/restic-rush/restic-rush/internal/target/tally"
	"github.com/restic-rush/restic-rush/planner"
)

// distantWorkers hides the latency of a network file system.
const distantWorkers = 16

// IsEmpty tells whether a target does not exist, or holds nothing.
func IsEmpty(path string) bool { return place.IsEmpty(path) }

// Write restores a selection of a snapshot with these backed-up paths, while the session is locked. What goes
// wrong with single items is reported and counted in the Outcome; an error means that the restore had to stop.
func Write(ctx context.Context, s *session.Session, selection *catalog.Selection, paths []string, o Options) (Outcome, error) {
	ctx, tools, closeAll, err := open(ctx, s, o)
	if err != nil {
		return Outcome{}, err
	}
	defer closeAll()
	if err := tools.CheckReuse(); err != nil {
		return Outcome{}, err
	}
	if !o.DryRun {
		tools.Log.Begin(!tools.Policy.TakesShortcuts())
	}
	w := newWriter(tools, selection, o)
	err = w.run(ctx, paths)
	tools.Log.End(err == nil && tools.Tally.Errors() == 0)
	count(tools)
	if syncErr := tools.Volumes.Err(); syncErr != nil {
		err = syncErr
		w.distrust()
	}
	w.outcome.Selection, w.outcome.Errors = selection, tools.Tally.Errors()
	return w.outcome, w.explain(err)
}

// open returns the tools for a target, and a context that a failed sync ends.
func open(outer context.Context, s *session.Session, o Options) (ctx context.Context, t *content.Tools, closeAll func(), err error) {
	ctx, stop := context.WithCancelCause(outer)
	if t, err = newTools(ctx, s, o, stop); err != nil {
		stop(nil)
		return nil, nil, nil, err
	}
	return ctx, t, func() {
		t.Disk.Close()
		t.Volumes.Close()
		t.Tree.Close()
		stop(nil)
	}, nil
}

// newTools makes the target, and the tools that suit its kind of place.
func newTools(ctx context.Context, s *session.Session, o Options, stop func(error)) (*content.Tools, error) {
	index, err := s.Index()
	if err != nil {
		return nil, err
	}
	tree, err := place.Open(place.Options{
		Path: o.Target, FS: o.FS, DryRun: o.DryRun, Durable: o.Sync, Protected: protected(s, o), Descriptors: session.Descriptors() / 4,
		MayDestroy: sync.OnceValue(func() error { return s.ConfirmLock(ctx) }), Warn: s.Reporter.Warn,
	})
	if err != nil {
		return nil, err
	}
	spins := !tree.Absent && disk.Rotational(tree.Root.Name())
	t := &content.Tools{
		Options: contentOptions(o, tree.Kind, spins), Session: s, Chunks: content.Chunks{Index: index}, Tree: tree, Tally: tally.New(s.Reporter),
		Metadata: &metadata.Setter{
			Xattrs: o.Xattrs, OwnershipByName: o.OwnershipByName, NoOwnership: o.NoOwnership,
			KeepDirXattrs: o.Overwrite == decide.Never, CoarseTimes: !tree.Kind.Ordered, Caution: s.Reporter.Caution,
		},
		Volumes: recovery.NewVolumes(o.FS, stop), Disk: bypass.NewDisk(o.FS, tree.Kind, spins, o.DirectIO),
	}
	shelf := recovery.Shelf{CacheDir: s.CacheDir, Blind: s.Repo.Blind}
	t.Log = recovery.OpenLog(tree, shelf, index, t.Volumes, t.Tally)
	t.Markers = recovery.NewMarkers(tree, shelf, t.Volumes, t.Policy.TakesShortcuts(), s.Reporter.Warn)
	return t, nil
}

func contentOptions(o Options, kind fsops.FileSystem, spins bool) content.Options {
	c := content.Options{
		Policy: decide.Policy{Overwrite: o.Overwrite, Delete: o.Delete, Verify: o.Verify},
		Sparse: o.Sparse, Clone: kind.Clones && !o.NoReflink, Sync: o.Sync, Reuse: o.Reuse, IsPart: o.Job.IsPart(),
		WriteCache: cmp.Or(o.WriteCache, machine.WriteCache()), Workers: machine.Cores(),
	}
	// A shard's record must not outlive its data. On a disk of this machine, the run that finishes the job can tell whether it may have.
	if o.Job.IsPart() && (!kind.Ordered || machine.Boot() == "") {
		c.Sync = true
	}
	if kind.Distant {
		c.Workers = max(c.Workers, distantWorkers)
	}
	if o.WriteOrder == SequentialOrder || o.WriteOrder == AutoOrder && (kind.Distant || spins) {
		c.Order = planner.Sequential
	}
	return c
}

// protected is what must not change, even if it lies in the target.
func protected(s *session.Session, o Options) map[string]string {
	paths := map[string]string{s.Tuning.StageDir: "the stage"}
	if s.LocalDir != "" {
		for _, name := range []string{"config", "data", "index", "keys", "locks", "snapshots"} {
			paths[filepath.Join(s.LocalDir, name)] = "the repository"
		}
	}
	for _, path := range o.Reuse {
		paths[path] = "a --reuse directory"
	}
	if o.Job != nil {
		paths[o.Job.Dir] = "the job directory"
	}
	return paths
}

func count(t *content.Tools) {
	t.Session.Count(func(stats *session.Stats) {
		stats.BytesCompared += t.Counts.Compared.Load()
		stats.BytesResumed += t.Counts.Resumed.Load()
		stats.BytesReused += t.Counts.Reused.Load()
		stats.BytesCloned += t.Counts.Cloned.Load()
		stats.BytesDirect += t.Disk.Written()
		stats.OutOfOrderWrites += t.Counts.Misordered.Load()
		stats.WriteOrder = "any"
		if t.Order == planner.Sequential {
			stats.WriteOrder = "sequential"
		}
	})
}

// explain adds the next step to an error that has stopped the restore.
func (w *writer) explain(err error) error {
	switch {
	case errors.Is(err, tally.ErrNotDurable):
		return fmt.Errorf("%w; any file in %s may be wrong: see to the disk, mount it again, and run the same command with --verify", err, w.Target)
	case tally.IsFull(err):
		advice := "make room and run the same command again, which goes on from here"
		if !w.Sparse && w.batch != nil {
			if zeros := w.filler.Zeros(w.batch.Files); zeros > 0 {
				advice += fmt.Sprintf("; --sparse would leave out at least %s of zeros", bytesize.Format(zeros))
			}
		}
		return fmt.Errorf("the target %s is full: %w; %s", w.Target, err, advice)
	case errors.Is(err, unix.EMFILE), errors.Is(err, unix.ENFILE):
		return fmt.Errorf("%w; raise the limit with `ulimit -n` and run the same command again", err)
	}
	return err
}
