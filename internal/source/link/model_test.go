package link

import (
	"cmp"
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// model is a server on the simulated clock of package synctest. Its files have no content worth checking.
type model struct {
	backend.Backend
	latency, refusalLatency time.Duration
	streamRate, total       float64 // bytes a second; 0 for no limit
	// fail may refuse a request, which it numbers from 0, given how many are being served.
	fail func(nth int, serving int64) error
	// gate may refuse a request at once, given how many others the server has taken and not yet ended.
	gate func(file backend.File, taken int64) error
	// crawls names the requests that get a hundredth of the rate.
	crawls func(nth int) bool

	requests, serving, peak, taken, refused atomic.Int64
}

func (m *model) answer(ctx context.Context) (int, error) {
	nth := int(m.requests.Add(1) - 1)
	if err := pause(ctx, m.latency); err != nil || m.fail == nil {
		return nth, err
	}
	return nth, m.fail(nth, m.serving.Load())
}

func pause(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (m *model) Open(ctx context.Context, file backend.File, _, length int64) (io.ReadCloser, error) {
	if others := m.taken.Add(1) - 1; m.gate != nil {
		if err := m.gate(file, others); err != nil {
			m.taken.Add(-1)
			m.refused.Add(1)
			return nil, cmp.Or(pause(ctx, m.refusalLatency), err)
		}
	}
	nth, err := m.answer(ctx)
	if err != nil {
		m.taken.Add(-1)
		return nil, err
	}
	if serving := m.serving.Add(1); serving > m.peak.Load() {
		m.peak.Store(serving)
	}
	end := sync.OnceFunc(func() {
		m.serving.Add(-1)
		m.taken.Add(-1)
	})
	context.AfterFunc(ctx, end)
	return &modelBody{m, ctx, length, m.crawls != nil && m.crawls(nth), end}, nil
}

func (m *model) List(ctx context.Context, _ backend.Kind) ([]backend.Entry, error) {
	_, err := m.answer(ctx)
	return nil, err
}

func (m *model) SaveLock(ctx context.Context, _ string, _ []byte) error {
	if m.gate != nil {
		if err := m.gate(backend.File{Kind: backend.Lock}, 0); err != nil {
			return err
		}
	}
	_, err := m.answer(ctx)
	return err
}

func (m *model) RemoveLock(ctx context.Context, name string) error { return m.SaveLock(ctx, name, nil) }

func (*model) Close() error { return nil }

type modelBody struct {
	*model
	ctx   context.Context
	left  int64
	crawl bool
	end   func()
}

func (b *modelBody) Read(p []byte) (int, error) {
	if b.left == 0 {
		return 0, io.EOF
	}
	rate := cmp.Or(b.streamRate, 1e12)
	if b.total > 0 {
		rate = min(rate, b.total/float64(max(1, b.serving.Load())))
	}
	if b.crawl {
		rate /= 100
	}
	n := min(int64(len(p)), b.left, 1+int64(rate/20))
	if err := pause(b.ctx, time.Duration(float64(n)/rate*float64(time.Second))); err != nil {
		return 0, err
	}
	b.left -= n
	return int(n), nil
}

func (b *modelBody) Close() error {
	b.end()
	return nil
}

var somePack = backend.File{Kind: backend.Pack, Name: "00"}

func start(t *testing.T, m *model, config Config) *Link {
	l := New(m, config)
	t.Cleanup(func() { _ = l.Close() })
	return l
}

// scratch is never written, so all readers may share it.
var scratch = make([]byte, 4*mib)

func fetch(ctx context.Context, l *Link, size int) error {
	body, err := l.Open(ctx, somePack, 0, int64(size))
	if err != nil {
		return err
	}
	for ; size > 0 && err == nil; size -= len(scratch) {
		_, err = io.ReadFull(body, scratch[:min(size, len(scratch))])
	}
	return errors.Join(err, body.Close())
}

// restore reads ranges as the engine does, and returns how long that took on the simulated clock.
func restore(t *testing.T, l *Link, count, size int) time.Duration {
	began := time.Now()
	var issued atomic.Int64
	var readers sync.WaitGroup
	for range l.Profile().MaxInFlight {
		readers.Go(func() {
			for issued.Add(1) <= int64(count) {
				if err := fetch(t.Context(), l, size); err != nil {
					t.Error(err)
				}
			}
		})
	}
	readers.Wait()
	return time.Since(began)
}

// usually judges a simulation by most of five runs. Pauses and the order of the readers are random,
// so a bound that is tight enough to show a worse rule is now and then missed by one run of a good one.
func usually(t *testing.T, simulate func(t *testing.T) (figures string, kept bool)) {
	t.Helper()
	var missed []string
	for held := 0; held < 3; {
		synctest.Test(t, func(t *testing.T) {
			figures, kept := simulate(t)
			if t.Log(kept, figures); kept {
				held++
			} else {
				missed = append(missed, figures)
			}
		})
		if len(missed) == 3 {
			t.Errorf("most runs missed their bounds: %q", missed)
			return
		}
	}
}

func (l *Link) limit() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.window.limit
}
