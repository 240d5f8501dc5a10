//go:build unix

package content

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/parallel"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
)

const (
	// Whole files wait at least this long for others to share a sync with.
	sealEvery = time.Second
	// Up to this many are synced one by one, since a sync of everything waits for other programs' data too.
	fewFiles = 16
)

// sealer gives whole files their names, and takes their markers away, once they are on the disk.
type sealer struct {
	*Tools
	ended chan struct{}

	mu      sync.Mutex
	waiting []unsealed
}

type unsealed struct {
	*File
	synced bool
}

func (s *sealer) add(f *File, synced bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.waiting = append(s.waiting, unsealed{f, synced})
}

// run goes on until ended is closed. What an interruption leaves unsealed, the next run takes up.
func (s *sealer) run(ctx context.Context) error {
	for pause, last := sealEvery, false; !last; {
		select {
		case <-time.After(pause):
		case <-s.ended:
			last = true
		case <-ctx.Done():
			return ctx.Err()
		}
		s.mu.Lock()
		files := s.waiting
		s.waiting = nil
		s.mu.Unlock()
		start := time.Now()
		if err := s.makeDurable(ctx, slices.DeleteFunc(slices.Clone(files), func(f unsealed) bool { return f.synced })); err != nil {
			return err
		}
		pause = max(sealEvery, 2*time.Since(start))
		err := parallel.ForEach(ctx, s.Workers, files, func(f unsealed) error { return s.Tally.Fail(f.Dir, f.Node.Name, s.seal(f.File)) })
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *sealer) makeDurable(ctx context.Context, files []unsealed) error {
	var syncAll atomic.Bool
	syncAll.Store(len(files) > fewFiles)
	err := parallel.ForEach(ctx, s.Workers, files, func(f unsealed) error {
		covered := s.Volumes.Covers(f.identity.Device)
		if covered && syncAll.Load() {
			return nil
		}
		fd, err := f.Dir.OpenSame(f.Where(), f.identity, s.Tree.FS.OpenRead)
		if err != nil && covered {
			syncAll.Store(true)
			return nil
		} else if err != nil {
			f.fail(err)
			return nil
		}
		defer func() { _ = s.Tree.FS.Close(fd) }()
		if err = s.Tree.Sync(fd); err != nil && !covered { // No log vouches for anything there.
			f.fail(err)
			return nil
		}
		return s.Volumes.Check(err)
	})
	if err != nil || !syncAll.Load() {
		return err
	}
	return s.Volumes.Sync()
}

func (s *sealer) seal(f *File) error {
	was, name := f.State, f.Node.Name
	f.State = Failed
	if err := f.failure(); err != nil {
		return err
	}
	if f.beside() {
		if now, err := f.Dir.Lstat(f.Where()); err != nil {
			return err
		} else if now == nil || !s.Tree.Same(now, f.identity) {
			return place.ErrSwapped
		} else if !metadata.HasModTime(now, f.Node) {
			if err := s.recheck(f); err != nil {
				return err
			}
		}
		if f.Action == decide.Displace {
			f.State = Waiting
			return nil
		} else if err := s.Promote(f); err != nil {
			return err
		}
		if s.Log.WorthNoting(f.Size) {
			if now, _ := f.Dir.Lstat(name); now != nil && now.Identity == f.identity && metadata.HasModTime(now, f.Node) {
				s.Log.NoteWhole(f.Node, now)
			}
		}
	}
	if f.State = was; was == Wanted {
		f.State = Written
		s.Tally.Done(f.Outcome(), f.Dir, name, f.Size)
	}
	if f.Marked {
		return s.Markers.Clear(f.Dir, name)
	}
	return nil
}

// recheck is for a file that may have been written to while it waited, as by a restore that took it for a leftover.
// Under its name a later run would keep it unread.
func (s *sealer) recheck(f *File) error {
	fd, err := f.Dir.OpenSame(f.Where(), f.identity, f.Dir.ReadOwn)
	if err != nil {
		return err
	}
	defer func() { _ = s.Tree.FS.Close(fd) }()
	if fsops.Claimed(fd) {
		return place.ErrBusy
	} else if err := s.reread(f, f.Where(), f.identity); err != nil {
		return err
	}
	// Not every file system keeps every time, and a refusal has been dealt with before.
	_ = (&fsops.Entry{FS: s.Tree.FS, FD: fd}).SetTimes(metadata.TimeOf(f.Node.AccessTime), metadata.TimeOf(f.Node.ModTime))
	return nil
}

// Promote gives a file that is whole under its temporary name its own.
func (t *Tools) Promote(f *File) error {
	if f.Old != nil && t.Policy.SparesEdits() {
		if err := f.Dir.CheckUnedited(f.Node.Name, f.Old); err != nil {
			return err
		}
	}
	return f.Dir.Promote(f.Node.Name, f.Old != nil)
}
