package session

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/source/location"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// mirrorOpening is how long a mirror that is being opened may show no sign of life.
	mirrorOpening = 15 * time.Second
	// mirrorPatience is how long a mirror is waited for when nothing else has a chunk.
	mirrorPatience = 30 * time.Second
)

var errMirrorSilent = fmt.Errorf("no answer for %v", mirrorOpening)

// Mirror names another repository that has some of the same chunks.
type Mirror struct {
	Location string
	Password *string // nil for the repository's own
}

// mirror is a Mirror that is open, or being opened.
type mirror struct {
	name  string // without secrets
	ready chan struct{}
	fatal error
	stop  context.CancelCauseFunc
	link  atomic.Pointer[link.Link]
	repo  *repoadapter.Repository
	lock  *repoadapter.Lock
	index *repoadapter.Index // nil if the mirror is of no use
}

// openMirrors connects to one after the other, since ssh may prompt, and leaves the rest to the background.
func (s *Session) openMirrors(ctx context.Context, o Options, common repoadapter.Options, password string) {
	for _, given := range o.Mirrors {
		m := &mirror{name: location.Display(given.Location), ready: make(chan struct{})}
		if given.Location == o.Repository || slices.ContainsFunc(s.mirrors, func(other *mirror) bool { return other.name == m.name }) {
			s.Reporter.Warn(fmt.Sprintf("mirror %s is already a source", m.name))
			continue
		}
		s.mirrors = append(s.mirrors, m)
		options := common
		options.Mirror, options.KeyHint = m.name, ""
		options.Warn = func(message string) { s.Reporter.Warn(fmt.Sprintf("mirror %s: %s", m.name, message)) }
		options.Password = func(attempt int) (string, error) {
			if attempt > 0 {
				return "", ErrNoMorePasswords
			}
			return *cmp.Or(given.Password, &password), nil
		}
		err := m.connect(ctx, given.Location, o.Location, options.Warn)
		s.background.Go(func() {
			defer close(m.ready)
			if err == nil {
				err = m.openUnlessSilent(ctx, options, !o.NoLock)
			}
			if errors.Is(err, repoadapter.ErrWrongPassword) {
				m.fatal = fmt.Errorf("mirror %s: %w; give its password with --mirror-password-file or --mirror-password-command", m.name, err)
			} else if err != nil && ctx.Err() == nil {
				options.Warn(fmt.Sprintf("%s; going on without it", strings.ReplaceAll(err.Error(), "\n", "; ")))
			}
		})
	}
}

func (m *mirror) connect(ctx context.Context, where string, o location.Options, warn func(string)) error {
	atMost := func(asked time.Duration) time.Duration { return min(cmp.Or(asked, mirrorPatience), mirrorPatience) }
	o.RetryFor, o.StuckTimeout, o.Warn = atMost(o.RetryFor), atMost(o.StuckTimeout), warn
	if localDir(where) != "" {
		o.LimitDownloadKiB = 0
	}
	l, err := location.Open(ctx, where, o)
	m.link.Store(l)
	return err
}

// openUnlessSilent keeps a mirror that hangs from holding up a run that may not need it.
func (m *mirror) openUnlessSilent(ctx context.Context, o repoadapter.Options, lock bool) error {
	ctx, m.stop = context.WithCancelCause(ctx)
	var indexFiles atomic.Int64
	done := make(chan error, 1)
	go func() { done <- m.open(ctx, o, lock, func(int, int) { indexFiles.Add(1) }) }()
	tick := time.NewTicker(time.Second)
	defer tick.Stop()
	for signs, since := int64(0), time.Now(); ; {
		select {
		case err := <-done:
			if err != nil {
				err = cmp.Or(context.Cause(ctx), err)
				m.stop(err)
			}
			return err
		case <-tick.C:
			if now := m.link.Load().Stats().Bytes + indexFiles.Load(); now != signs {
				signs, since = now, time.Now()
			} else if time.Since(since) > mirrorOpening {
				m.stop(errMirrorSilent)
			}
		}
	}
}

func (m *mirror) open(ctx context.Context, o repoadapter.Options, lock bool, progress func(done, total int)) (err error) {
	if m.repo, err = repoadapter.Open(ctx, m.link.Load(), o); err != nil {
		return err
	}
	if lock {
		// A mirror is often a read-only disk. A prune that takes a chunk away only makes it count as missing there.
		if m.lock, err = m.repo.Lock(ctx, 0); errors.Is(err, repoadapter.ErrLocked) {
			return fmt.Errorf("%w (--no-lock reads it anyway)", repoadapter.ErrLocked)
		} else if err != nil && ctx.Err() == nil {
			o.Warn("it cannot be locked, and is read without a lock")
		}
	}
	if m.index, err = m.repo.LoadIndex(ctx, progress); err != nil {
		return err
	}
	for _, damage := range m.index.Damaged {
		o.Warn(damage.Error())
	}
	return nil
}

// close follows the end of the background work.
func (m *mirror) close() (err error) {
	if m.lock != nil {
		err = m.lock.Release()
	}
	if m.repo != nil {
		m.repo.Close()
	}
	if l := m.link.Load(); l != nil {
		err = errors.Join(err, l.Close())
	}
	if err != nil {
		return fmt.Errorf("mirror %s: %w", m.name, err)
	}
	return nil
}

// usableMirrors waits until each is open or given up.
func (s *Session) usableMirrors() (usable []*mirror, err error) {
	for _, m := range s.mirrors {
		if <-m.ready; m.fatal != nil {
			return nil, m.fatal
		} else if m.index != nil {
			usable = append(usable, m)
		}
	}
	return usable, nil
}

// linkTo returns the link to the source of packs with this Origin.
func (s *Session) linkTo(origin string) *link.Link {
	for _, m := range s.mirrors {
		if m.name == origin {
			return m.link.Load()
		}
	}
	return s.Link
}

// readCost is the time of a middling read. Anything remote costs more than anything local, since it may be paid for.
func readCost(l *link.Link) time.Duration {
	const middlingRead = 256 << 10
	p := l.Profile()
	cost := p.Latency + time.Duration(middlingRead/p.StreamRate*float64(time.Second))
	if p.Remote {
		cost += 10 * time.Millisecond
	}
	return cost
}
