package repoadapter

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const (
	// silenceLimit is how long a source may send nothing while it is waited for, when there are others.
	silenceLimit = 5 * time.Second
	// A source that has failed is passed over for firstPause, and twice as long each further time.
	firstPause, longestPause = 30 * time.Second, 10 * time.Minute
)

var (
	errDown   = errors.New("its source does not answer")
	errSilent = fmt.Errorf("no data for %v", silenceLimit)
)

// guard is a back end that gives up early, so that another source can step in. Its failures count as damage.
type guard struct {
	backend.Backend
	warn    func(string)
	silence time.Duration
	start   time.Time
	// These count from start.
	heard, downUntil, deadUntil atomic.Int64

	mu    sync.Mutex
	pause time.Duration
}

// watch puts the reading of packs under a guard.
func (r *Repository) watch() {
	r.guard.CompareAndSwap(nil, &guard{Backend: r.be, warn: r.warn, silence: silenceLimit, start: time.Now()})
}

// packReader is the back end for reads that another source could serve.
func (r *Repository) packReader() backend.Backend {
	if g := r.guard.Load(); g != nil {
		return g
	}
	return r.be
}

// RequestCost implements backend.Priced.
func (g *guard) RequestCost() int64 { return backend.RequestCost(g.Backend) }

func (g *guard) now() int64 { return int64(time.Since(g.start)) }

func (g *guard) isDown() bool { return g != nil && g.now() < g.downUntil.Load() }

// trip turns an error that concerns the whole source into errDown.
func (g *guard) trip(err error) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if !g.isDown() {
		g.pause = min(max(2*g.pause, firstPause), longestPause)
		g.downUntil.Store(g.now() + int64(g.pause))
		g.warn(fmt.Sprintf("%v; taking what the other sources have from them", err))
	}
	return errDown
}

// insist reads with all the back end's patience, for a blob that no other source gives.
// If the repository itself fails so, the run ends. A mirror that does is left alone for long.
func (r *Repository) insist(ctx context.Context, file backend.File, offset int64, buf []byte) error {
	g := r.guard.Load()
	if g.now() < g.deadUntil.Load() {
		return errDown
	}
	err := r.readRange(ctx, file, offset, buf)
	if err == nil || IsDamage(err) || ctx.Err() != nil || r.origin == "" {
		return err
	}
	g.deadUntil.Store(g.now() + int64(longestPause))
	return g.trip(err)
}

func (g *guard) Open(ctx context.Context, file backend.File, offset, length int64) (io.ReadCloser, error) {
	if g.isDown() {
		return nil, errDown
	}
	r := &guardedRead{guard: g, caller: ctx}
	r.ctx, r.cancel = context.WithCancelCause(ctx)
	r.alarm = time.AfterFunc(time.Hour, r.check)
	r.await()
	body, err := g.Backend.Open(r.ctx, file, offset, length)
	if r.body, err = body, r.answered(err); err != nil {
		r.cancel(nil)
		return nil, err
	}
	return r, nil
}

type guardedRead struct {
	*guard
	caller, ctx context.Context
	cancel      context.CancelCauseFunc
	body        io.ReadCloser
	alarm       *time.Timer
	waiting     atomic.Bool
}

func (r *guardedRead) await() {
	r.waiting.Store(true)
	r.alarm.Reset(r.silence)
}

// check spares a read that only waits its turn, behind others that do get data.
func (r *guardedRead) check() {
	if !r.waiting.Load() {
		return
	} else if quiet := time.Duration(r.now() - r.heard.Load()); quiet < r.silence {
		r.alarm.Reset(r.silence - quiet)
		return
	}
	r.cancel(errSilent)
}

func (r *guardedRead) answered(err error) error {
	r.waiting.Store(false)
	r.alarm.Stop()
	if err == nil || errors.Is(err, io.EOF) || backend.IsFileFault(err) {
		r.heard.Store(r.now())
		return err
	} else if r.caller.Err() != nil {
		return err
	} else if r.ctx.Err() != nil {
		err = errSilent
	}
	return r.trip(err)
}

func (r *guardedRead) Read(buf []byte) (int, error) {
	r.await()
	n, err := r.body.Read(buf)
	return n, r.answered(err)
}

func (r *guardedRead) Close() error {
	defer r.cancel(nil)
	return r.body.Close()
}
