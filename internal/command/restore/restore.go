//go:build unix

package restore

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target/bypass"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// restorer is the state of one restore.
type restorer struct {
	Options
	session  *session.Session
	index    *repoadapter.Index
	reporter progress.Reporter
	counters *progress.Counters
	errors   atomic.Int64
	// contentLost is set if the repository could not give some file's content.
	contentLost atomic.Bool
	// confirmLock must succeed before anything of the user's is destroyed.
	confirmLock func() error
	interrupted func() error

	root    *dir
	files   []*file // in the snapshot's order
	handles handles
	owners  owners
	recovery
	eviction *eviction // nil where it is not offered

	disk        *bypass.Disk
	fs          fsops.FileSystem
	order       planner.Order
	workers     int // for work that is mostly system calls
	protected   map[fsops.Identity]string
	claims      sync.Map // fsops.Identity of an existing file with several names, to the *file that keeps it
	xattrsOnce  sync.Once
	wouldFetch  []repoadapter.Blob // in a dry run
	compared    atomic.Int64
	reused      atomic.Int64
	cloned      atomic.Int64
	misordered  atomic.Int64
	closeTarget func()
}

// Run restores a selection. What goes wrong with single items is reported and
// counted in the Result; an error means that the restore had to stop.
func Run(ctx context.Context, s *session.Session, selection session.Selection, o Options) (*Result, error) {
	r, err := newRestorer(s, o)
	if err != nil {
		return nil, err
	}
	var c *catalog.Catalog
	err = s.WhileLocked(ctx, func(ctx context.Context) (err error) {
		r.confirmLock = sync.OnceValue(func() error { return s.ConfirmLock(ctx) })
		r.interrupted = ctx.Err
		if c, err = r.catalogue(ctx, selection); err != nil {
			return err
		}
		return r.restore(ctx, c)
	})
	r.count()
	if err != nil {
		return nil, r.explain(err)
	}
	return &Result{Catalog: c, Errors: int(r.errors.Load()), restorer: r}, nil
}

// Missing tells what Run would fetch, short of searching for moved content. It changes nothing.
func Missing(ctx context.Context, s *session.Session, selection session.Selection, o Options) (*Gap, error) {
	o.DryRun, o.Delete = true, false
	result, err := Run(ctx, s, selection, o)
	if err != nil {
		return nil, err
	}
	r := result.restorer
	gap := &Gap{Catalog: result.Catalog, Blobs: r.wouldFetch}
	for _, f := range r.files {
		if f.state != failed && f.leader == nil {
			gap.PresentBytes += uint64(f.size)
		}
	}
	for _, blob := range gap.Blobs {
		gap.PresentBytes -= min(gap.PresentBytes, uint64(r.index.Locate(blob).Size))
	}
	return gap, nil
}

func newRestorer(s *session.Session, o Options) (*restorer, error) {
	if o.Delete && o.StripComponents > 0 && o.Filter != nil {
		return nil, errors.New("--delete cannot tell which stripped paths a filter would select; use snapshot:subfolder in place of --strip-components")
	}
	index, err := s.Index()
	return &restorer{
		Options: o, session: s, index: index, reporter: s.Reporter, counters: s.Reporter.Counters(),
		handles: handles{limit: session.Descriptors() / 4}, workers: machine.Cores(),
		disk: bypass.NewDisk(fsops.FileSystem{}, false, bypass.Never),
	}, err
}

func (r *restorer) catalogue(ctx context.Context, selection session.Selection) (*catalog.Catalog, error) {
	frugal := len(r.Reuse) > 0 || !isEmptyDir(r.Target)
	c, err := r.session.Walk(ctx, selection, session.WalkOptions{Filter: r.Filter, Frugal: frugal})
	if err != nil {
		return nil, err
	}
	if dropped := c.Strip(r.StripComponents); dropped > 0 {
		r.reporter.Warn(fmt.Sprintf("--strip-components %d leaves no name for %d entries, which are not restored", r.StripComponents, dropped))
	}
	for _, problem := range c.Problems {
		r.report(problem.Path, problem.Err)
	}
	return c, nil
}

func (r *restorer) restore(ctx context.Context, c *catalog.Catalog) (err error) {
	dirs := r.mirror(c.Root)
	if err := r.openTarget(); err != nil {
		return err
	}
	defer r.closeTarget()
	defer r.disk.Close()
	r.openJournal()
	defer func() { r.closeJournal(err == nil && r.errors.Load() == 0) }()

	r.reporter.Phase(progress.Prepare, uint64(dirs))
	if err := r.prepare(ctx); err != nil {
		return err
	}
	r.chooseLeaders()
	r.reporter.Phase(progress.Transfer, 0)
	if err := r.transfer(ctx); err != nil {
		r.dropUnfinished()
		return err
	}
	r.reporter.Phase(progress.Finish, uint64(dirs))
	if err := r.linkFollowers(ctx); err != nil {
		return err
	}
	return r.finishDirs(ctx)
}

// report tells of an item that is not as asked.
func (r *restorer) report(path string, err error) {
	r.errors.Add(1)
	r.reporter.Error(path, err)
}

// reportOrStop reports an error about one item, and returns one that would hit every other item too.
func (r *restorer) reportOrStop(d *dir, name string, err error) error {
	if err == nil {
		return nil
	} else if stopsEverything(err) {
		return fmt.Errorf("%s: %w", d.Join(name), err)
	} else if repoadapter.IsDamage(err) {
		r.contentLost.Store(true)
	}
	r.report(d.Join(name), err)
	return nil
}

func stopsEverything(err error) bool {
	for _, cause := range []error{unix.ENOSPC, unix.EDQUOT, unix.EMFILE, unix.ENFILE, repoadapter.ErrLocked, context.Canceled} {
		if errors.Is(err, cause) {
			return true
		}
	}
	return false
}

func (r *restorer) explain(err error) error {
	switch {
	case errors.Is(err, unix.ENOSPC), errors.Is(err, unix.EDQUOT):
		return fmt.Errorf("the target %s is full: %w; make room and run the same command again, which goes on from here", r.Target, err)
	case errors.Is(err, unix.EMFILE), errors.Is(err, unix.ENFILE):
		return fmt.Errorf("%w; raise the limit with `ulimit -n` and run the same command again", err)
	}
	return err
}

func (r *restorer) item(action progress.Action, d *dir, name string, size int64) {
	if r.reporter.WantsItems() {
		r.reporter.Item(action, d.Join(name), uint64(size))
	}
}

func (r *restorer) done(action progress.Action, d *dir, name string, size int64) {
	r.counters.FilesDone.Add(1)
	r.item(action, d, name, size)
}

func (r *restorer) skipped(d *dir, name string, size int64) {
	r.counters.FilesSkipped.Add(1)
	r.counters.BytesSkipped.Add(uint64(size))
	r.item(progress.Unchanged, d, name, size)
}

func (r *restorer) count() {
	r.session.Count(func(stats *session.Stats) {
		stats.BytesCompared += r.compared.Load()
		stats.BytesResumed += r.resumed.Load()
		stats.BytesReused += r.reused.Load()
		stats.BytesCloned += r.cloned.Load()
		stats.BytesDirect += r.disk.Written()
		stats.OutOfOrderWrites += r.misordered.Load()
		stats.WriteOrder = "any"
		if r.order == planner.Sequential {
			stats.WriteOrder = "sequential"
		}
	})
}
