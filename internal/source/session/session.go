// Package session is what every command that reads a repository has in common:
// opening and locking it, finding and walking a snapshot, and planning and
// running transfers, with their statistics.
package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/pipeline/buffers"
	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/source/location"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

const (
	defaultMemory = 256 << 20
	keyMemory     = 64 << 20
	// usedDescriptors is as many as a run keeps open, where the limit allows it.
	usedDescriptors = 1024
)

// ErrNoMorePasswords is what Options.Password returns when it has no other to offer.
var ErrNoMorePasswords = repoadapter.ErrWrongPassword

// Options say which repository to open, and how.
type Options struct {
	Repository   string
	Location     location.Options
	Password     func(attempt int) (string, error) // see repoadapter.Options
	KeyHint      string
	SnapshotHint string // see repoadapter.Options
	NoLock       bool
	RetryLock    time.Duration
	NoCache      bool
	CacheDir     string // restic's, as the user gave it; empty for the default
	CleanupCache bool
	Mirrors      []Mirror
	Tuning       Tuning
	Reporter     progress.Reporter
	// QuietDamage is for a caller that itself reports Damage and the damaged index files.
	QuietDamage bool
}

// Tuning is how data is read.
type Tuning struct {
	Memory    int64 // 0 for the default
	Policy    string
	StageDir  string
	StageSize int64
	StageRule ssd.Rule
	Window    int64 // see catalog.Source; 0 for the default
	// Shared is set in a shard. It spends requests to save bytes, since each shard reads all trees, and a gap may hold another's data.
	Shared bool
}

// Session is an open, locked repository.
type Session struct {
	Repo     *repoadapter.Repository
	Link     *link.Link
	Stage    *ssd.Stage // nil without one
	Reporter progress.Reporter
	Tuning   Tuning // with the defaults filled in
	// Arena is the memory for all chunk data.
	Arena *buffers.Arena
	// Scratch holds what grows with the number of chunks.
	Scratch *scratch.Space
	// CacheDir is our own cache directory, and LocalDir the repository's. Either may be empty.
	CacheDir, LocalDir string

	lock          *repoadapter.Lock
	mirrors       []*mirror
	lifetime      context.Context
	stop          context.CancelFunc
	background    *sync.WaitGroup
	listed, index func() (*repoadapter.Index, error) // see Unaided
	gleaner       *gleaner                           // for the latest selection, if it has several windows and comes from afar
	ledger        *ledger
	quietDamage   bool
}

// Open opens and locks the repository, and starts to load its index.
func Open(ctx context.Context, o Options) (*Session, error) {
	s := &Session{Tuning: o.Tuning, ledger: newLedger(o.Reporter), LocalDir: localDir(o.Repository), background: &sync.WaitGroup{}}
	s.Reporter = s.ledger
	s.Tuning.Memory = cmp.Or(o.Tuning.Memory, min(defaultMemory, machine.MemoryLimit()/4))
	if most := machine.MaxBuffers(); s.Tuning.Memory > most {
		s.Tuning.Memory = most
		s.Reporter.Note("--memory is lowered to " + bytesize.Format(most) + ", the most that a 32-bit program has room for")
	}
	s.Arena = buffers.NewArena(min(s.Tuning.Memory, 1<<40) * 5 / 4)
	ctx, s.stop = context.WithCancel(ctx)
	s.lifetime = ctx
	s.Reporter.Phase(progress.Open, 0)
	go machine.GrowDescriptorTable(Descriptors())
	if err := s.open(ctx, o); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// localDir is empty unless the location names a directory of this machine.
func localDir(repository string) string {
	dir := strings.TrimPrefix(repository, "local:")
	if _, err := os.Stat(filepath.Join(dir, "config")); err != nil {
		return ""
	}
	return dir
}

// Descriptors is how many files a run may have open in all.
func Descriptors() int { return min(machine.Descriptors(), usedDescriptors) }

func (s *Session) open(ctx context.Context, o Options) (err error) {
	if s.Tuning.Window, err = windowSize(s.Tuning); err != nil {
		return err
	}
	s.quietDamage = o.QuietDamage
	if s.Link, err = location.Open(ctx, o.Repository, o.Location); err != nil {
		return err
	}
	resticCache := s.chooseCache(o)
	s.Scratch = scratch.New(s.CacheDir, s.Reporter.Warn)
	var password string
	options := repoadapter.Options{
		KeyHint: o.KeyHint, SnapshotHint: o.SnapshotHint, CacheDir: s.CacheDir, ResticCacheDir: resticCache, Warn: s.Reporter.Warn,
		KeyMemory: min(keyMemory, machine.MemoryLimit()/4), Waiting: s.Reporter.Note, Damaged: s.noteDamage,
		Password: func(attempt int) (_ string, err error) {
			password, err = o.Password(attempt)
			return password, err
		},
	}
	s.Repo, err = repoadapter.Open(ctx, s.Link, options)
	if errors.Is(err, repoadapter.ErrNoRepository) {
		// Scripts match restic's question.
		return fmt.Errorf("%w\nIs there a repository at the following location?\n%s", err, location.Display(o.Repository))
	} else if err != nil {
		return err
	}

	early := sync.OnceValues(func() (*repoadapter.Index, error) { return s.Repo.LoadIndex(ctx, s.indexProgress) })
	s.background.Go(func() { _, _ = early() })
	if !o.NoLock {
		if s.lock, err = s.Repo.Lock(ctx, o.RetryLock); err != nil {
			return err
		}
	}
	s.Reporter.Phase(progress.Index, 0)
	s.listed = sync.OnceValues(func() (*repoadapter.Index, error) { return s.currentIndex(ctx, early) })
	s.background.Go(func() { _, _ = s.listed() })
	s.openMirrors(ctx, o, options, password)
	s.index = s.rescuing(s.listed)
	return s.openStage()
}

// chooseCache sets our cache directory, and returns restic's.
func (s *Session) chooseCache(o Options) (resticCache string) {
	if o.NoCache {
		return ""
	}
	if resticCache = cmp.Or(o.CacheDir, os.Getenv("RESTIC_CACHE_DIR")); resticCache != "" {
		s.CacheDir = filepath.Join(resticCache, "restic-rush")
	} else if base, err := os.UserCacheDir(); err == nil {
		s.CacheDir, resticCache = filepath.Join(base, "restic-rush"), filepath.Join(base, "restic")
	} else {
		s.Reporter.Warn(fmt.Sprintf("unable to open cache: %v; pass --cache-dir or --no-cache", err))
		return ""
	}
	if o.CleanupCache {
		if err := repoadapter.CleanupCache(s.CacheDir); err != nil {
			s.Reporter.Warn(fmt.Sprintf("unable to clean up the cache: %v", err))
		}
	}
	return resticCache
}

func (s *Session) indexProgress(done, total int) {
	s.Reporter.Counters().PhaseTotal.Store(uint64(total))
	s.Reporter.Counters().PhaseDone.Store(uint64(done))
}

// currentIndex makes sure that what was loaded before the lock is still the index.
func (s *Session) currentIndex(ctx context.Context, early func() (*repoadapter.Index, error)) (*repoadapter.Index, error) {
	ix, err := early()
	if err == nil {
		ix, err = s.Repo.Refresh(ctx, ix, s.indexProgress)
	}
	if err != nil {
		return nil, err
	}
	for _, damage := range ix.Damaged {
		s.warnOfDamage(fmt.Sprintf("%v; going on without it; `restic repair index` rebuilds it", damage))
	}
	return ix, nil
}

// Index waits for the index.
func (s *Session) Index() (*repoadapter.Index, error) { return s.index() }

// ConfirmLock waits until it is certain that no exclusive lock was taken together
// with ours. Work that changes the user's existing files must wait for it.
func (s *Session) ConfirmLock(ctx context.Context) error {
	if s.lock == nil {
		return nil
	}
	return s.lock.Confirm(ctx)
}

// WhileLocked runs work, and stops it with the reason if the lock is lost.
func (s *Session) WhileLocked(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if s.lock == nil {
		return work(ctx)
	}
	held := s.lock.Held()
	defer context.AfterFunc(held, cancel)()
	err := work(ctx)
	if err != nil && held.Err() != nil {
		return context.Cause(held)
	}
	return err
}

// Close removes the lock, and ends all work. Only Stats may be called afterwards.
func (s *Session) Close() error {
	var errs []error
	s.stop()
	if s.lock != nil {
		errs = append(errs, s.lock.Release())
	}
	s.background.Wait()
	for _, m := range s.mirrors {
		errs = append(errs, m.close())
	}
	if s.Stage != nil {
		errs = append(errs, s.Stage.Close())
	}
	if s.Repo != nil {
		s.Repo.Close()
	}
	if s.Link != nil {
		errs = append(errs, s.Link.Close())
	}
	if s.Scratch != nil {
		s.Scratch.Close()
	}
	s.Arena.Close()
	return errors.Join(errs...)
}
