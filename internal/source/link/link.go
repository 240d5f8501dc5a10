// Package link makes a back end fast and dependable. It keeps as many requests
// in flight as help, retries what may be retried, resumes a cut reply at its
// byte, and replaces requests that stall or straggle.
//
// It also finds the server's limits from its refusals, and keeps all requests
// under them: see limits.
//
// Each try of an operation is a request, which holds a place in the window
// until it ends. One supervisor goroutine looks at all requests on every tick,
// so the data path has no timers: it only notes when it enters and leaves Read.
package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// Medium is the kind of path to a repository.
type Medium int

// The media.
const (
	Network Medium = iota
	Disk
	SpinningDisk
)

// Thawer brings packs back from cold storage. Each call is one short, repeatable step.
type Thawer interface {
	// Thaw asks for the pack if nobody has yet, and reports whether it can be read now.
	Thaw(ctx context.Context, pack string) (ready bool, err error)
}

// DefaultRetryFor is as long as restic goes on trying.
const DefaultRetryFor = 15 * time.Minute

// Config describes a link. The zero value of each field is its default.
type Config struct {
	Medium       Medium
	Ceiling      int           // the most requests that the window grows to
	Connections  int           // the user's hard cap on requests in flight
	BytesPerSec  int           // the user's hard cap on the download rate
	StuckTimeout time.Duration // how long a request may go without progress
	RetryFor     time.Duration // how long an operation may go on failing
	Thawer       Thawer
	ThawTimeout  time.Duration
	Secrets      []string // masked in every message
	Warn         func(string)
	Watched      bool // someone reads the warnings as they come, so every wait is told at once
}

func (c Config) withDefaults() Config {
	if c.Ceiling <= 0 {
		c.Ceiling = 128
	}
	// Each request takes a descriptor, and the target needs most of them.
	c.Ceiling = min(c.Ceiling, max(2, machine.Descriptors()/4))
	if c.Connections > 0 {
		c.Ceiling = c.Connections
	}
	if c.StuckTimeout <= 0 {
		c.StuckTimeout = 5 * time.Minute
	}
	if c.RetryFor <= 0 {
		c.RetryFor = DefaultRetryFor
	}
	if c.Warn == nil {
		c.Warn = func(string) {}
	}
	return c
}

// Stats counts what a link has done. Requests includes Retries.
type Stats struct {
	Requests, Retries, Bytes int64
	PeakInFlight             int
}

// Link is a backend.Backend over a raw one.
type Link struct {
	raw      backend.Backend
	config   Config
	limiter  *rate.Limiter // nil without a cap
	warnings rate.Sometimes
	closed   chan struct{}
	close    func() error

	mu       sync.Mutex
	window   window
	meter    meter
	tuner    tuner
	stats    Stats
	verdicts verdicts
	// deniesInPassing is set once a request that was denied has been served.
	deniesInPassing bool
	draining        time.Time // when the last read was issued; zero once there are more
	// When the server last took a request, ended one well, and served a new connection. Zero if it never has.
	lastAccepted, lastDone, lastConnection time.Time
}

// New takes over raw, which is closed with the link.
func New(raw backend.Backend, config Config) *Link {
	config = config.withDefaults()
	l := &Link{raw: raw, config: config, closed: make(chan struct{}), warnings: rate.Sometimes{Interval: 5 * time.Second}}
	l.tuner = newTuner(config.Ceiling)
	l.window = window{limit: l.tuner.limit, hardCap: config.Connections, held: map[*request]struct{}{}}
	l.window.alarm = time.AfterFunc(time.Hour, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.window.admit(time.Now())
	})
	l.verdicts = verdicts{}
	if config.Medium != Network {
		l.window.limit = config.Ceiling
	}
	if config.BytesPerSec > 0 {
		l.limiter = rate.NewLimiter(rate.Limit(config.BytesPerSec), max(1, config.BytesPerSec/16))
	}
	l.close = sync.OnceValue(func() error {
		close(l.closed)
		l.window.alarm.Stop()
		return raw.Close()
	})
	go l.supervise()
	return l
}

// List implements backend.Backend. It does not wait for reads.
func (l *Link) List(ctx context.Context, kind backend.Kind) (list []backend.Entry, err error) {
	err = l.call(ctx, l.newOperation("listing "+string(kind), urgent), func(ctx context.Context) error {
		list, err = l.raw.List(ctx, kind)
		return err
	})
	return list, err
}

// Open implements backend.Backend. It waits for room in the window, first come first served.
// With a length, the reader delivers exactly that many bytes, or those that exist and then an error.
func (l *Link) Open(ctx context.Context, file backend.File, offset, length int64) (io.ReadCloser, error) {
	if offset < 0 || length < 0 || offset+length < 0 {
		return nil, fmt.Errorf("reading %s: %w: no file has %d bytes at %d", file, backend.ErrTooShort, length, offset)
	}
	rank := ordinary
	if file.Kind == backend.Lock {
		rank = urgent
	}
	r := &reader{link: l, ctx: ctx, op: l.newOperation("reading "+file.String(), rank), file: file, offset: offset, end: toEnd}
	r.op.yieldIfAhead(ctx)
	r.op.pack = file.Kind == backend.Pack
	if length > 0 {
		r.end = offset + length
	}
	if err := l.retry(ctx, r.op, r.connect); err != nil {
		return nil, err
	}
	return r, nil
}

// SaveLock implements backend.Backend. It does not wait for reads.
func (l *Link) SaveLock(ctx context.Context, name string, data []byte) error {
	if err := checkLockName(name); err != nil {
		return err
	}
	op, mayExist := l.newWrite("saving a lock"), false
	return l.retry(ctx, op, func() error {
		// Only the reply may have been lost, and some servers refuse to overwrite.
		if mayExist {
			_ = l.try(ctx, op, func(ctx context.Context) error { return l.raw.RemoveLock(ctx, name) })
		}
		err := l.try(ctx, op, func(ctx context.Context) error { return l.raw.SaveLock(ctx, name, data) })
		// Never twice in a row: a server that spaces requests may refuse whatever follows the removal.
		mayExist = !mayExist && asThrottled(err) == nil
		return err
	})
}

// RemoveLock implements backend.Backend. It does not wait for reads.
func (l *Link) RemoveLock(ctx context.Context, name string) error {
	if err := checkLockName(name); err != nil {
		return err
	}
	tried := false
	return l.call(ctx, l.newWrite("removing a lock"), func(ctx context.Context) error {
		err := l.raw.RemoveLock(ctx, name)
		if tried && errors.Is(err, backend.ErrNotFound) {
			return nil
		}
		tried = true
		return err
	})
}

func (l *Link) newWrite(name string) *operation {
	op := l.newOperation(name, urgent)
	op.write = true
	return op
}

// checkLockName keeps every write inside the directory of locks.
func checkLockName(name string) error {
	if name == "" || strings.ContainsAny(name, `/\.:`) {
		return fmt.Errorf("%q is not the name of a lock", name)
	}
	return nil
}

// Close closes the back end. It may be called again.
func (l *Link) Close() error { return l.close() }

// Stats returns the counts so far.
func (l *Link) Stats() Stats {
	l.mu.Lock()
	defer l.mu.Unlock()
	stats := l.stats
	stats.PeakInFlight = l.window.peak
	return stats
}

// Draining says that the last read has been issued, so that stragglers are now worth replacing.
func (l *Link) Draining() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.draining = time.Now()
}
