package link

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

type gate = func(backend.File, int64) error

func atOnce(most int64, err error) gate {
	return func(_ backend.File, taken int64) error {
		if taken >= most {
			return err
		}
		return nil
	}
}

// perSecond is a token bucket.
func perSecond(rate, burst float64, err error) gate {
	var mu sync.Mutex
	var filled time.Time
	var tokens float64
	return func(backend.File, int64) error {
		mu.Lock()
		defer mu.Unlock()
		if tokens, filled = min(burst, tokens+time.Since(filled).Seconds()*rate), time.Now(); tokens < 1 {
			return err
		}
		tokens--
		return nil
	}
}

// perWindow takes so many requests in each stretch of the clock.
func perWindow(most int, length time.Duration) gate {
	var mu sync.Mutex
	counts := map[time.Time]int{}
	return func(backend.File, int64) error {
		mu.Lock()
		defer mu.Unlock()
		window := time.Now().Truncate(length)
		if counts[window]++; counts[window] > most {
			return tooMany
		}
		return nil
	}
}

func atRandom(share float64) gate {
	var mu sync.Mutex
	random := rand.New(rand.NewPCG(1, 2))
	return func(backend.File, int64) error {
		mu.Lock()
		defer mu.Unlock()
		if random.Float64() < share {
			return tooMany
		}
		return nil
	}
}

func both(a, b gate) gate {
	return func(file backend.File, taken int64) error {
		if err := a(file, taken); err != nil {
			return err
		}
		return b(file, taken)
	}
}

type limitedServer struct {
	name        string
	gate        gate
	latency     time.Duration
	count, size int
	seconds     float64 // the limit's own, plus a margin
	refusals    int64
}

// limitedServers makes the gates anew, since they count.
func limitedServers() []limitedServer {
	reset := errors.New("reset")
	later := &backend.ThrottledError{Err: tooMany, RetryAfter: time.Minute}
	return []limitedServer{
		{"6 at once, by 429", atOnce(6, tooMany), 20 * ms, 1000, mib, 11.5, 80},
		{"8 at once, by 403", atOnce(8, denied), 200 * ms, 1000, mib, 33, 80},
		{"3 at once, by reset", atOnce(3, reset), 20 * ms, 1000, mib, 23, 80},
		{"1 at once", atOnce(1, tooMany), 20 * ms, 300, kib, 7, 80},
		{"20 a second", perSecond(20, 20, tooMany), 20 * ms, 1000, kib, 50.5, 220},
		{"20 a second, briefly", perSecond(20, 20, tooMany), 20 * ms, 200, kib, 9.5, 180},
		{"20 a second, long reads", perSecond(20, 20, tooMany), 20 * ms, 1000, 8 * mib, 54, 280},
		{"20 a second, far away", perSecond(20, 20, tooMany), 300 * ms, 1000, kib, 54, 350},
		{"20 a second, with Retry-After", perSecond(20, 20, later), 20 * ms, 1000, kib, 57, 450},
		{"20 a second, by 403", perSecond(20, 20, denied), 20 * ms, 1000, kib, 52, 220},
		{"20 a second, no burst", perSecond(20, 1, tooMany), 5 * ms, 1000, kib, 65, 200},
		{"20 a second, no burst, far away", perSecond(20, 1, tooMany), 100 * ms, 1000, kib, 130, 300},
		{"1 a second", perSecond(1, 5, tooMany), 20 * ms, 200, kib, 205, 200},
		{"500 a second", perSecond(500, 100, tooMany), 20 * ms, 10_000, kib, 23, 1500},
		{"100 each 10 seconds", perWindow(100, 10*time.Second), 20 * ms, 1000, kib, 130, 700},
		{"4 at once and 20 a second", both(atOnce(4, tooMany), perSecond(20, 10, tooMany)), 20 * ms, 1000, 2 * mib, 56, 280},
		{"5% at random", atRandom(0.05), 40 * ms, 5000, mib, 8.5, 350},
		{"25% at random", atRandom(0.25), 40 * ms, 1000, mib, 40, 450},
	}
}

func TestLimitsAreFoundAndKept(t *testing.T) {
	for i, test := range limitedServers() {
		for _, refusalLatency := range []time.Duration{ms, test.latency} {
			t.Run(fmt.Sprint(test.name, ", refused in ", refusalLatency), func(t *testing.T) {
				usually(t, func(t *testing.T) (string, bool) {
					m := &model{latency: test.latency, refusalLatency: refusalLatency, streamRate: 25e6, gate: limitedServers()[i].gate}
					l := start(t, m, Config{})
					must(t, fetch(t.Context(), l, 1))
					took, refused := restore(t, l, test.count, test.size).Seconds(), m.refused.Load()
					return fmt.Sprintf("%.1f s of %v, %d refusals of %d; cap %d, pace %.1f", took, test.seconds, refused, test.refusals, l.Profile().Width, l.Profile().RequestRate),
						took <= test.seconds && refused <= test.refusals
				})
			})
		}
	}
}

func TestALockPassesAServerThatSpacesRequests(t *testing.T) {
	for _, err := range []error{tooMany, errors.New("reset")} {
		synctest.Test(t, func(t *testing.T) {
			l := start(t, &model{latency: ms, gate: perSecond(20, 1, err)}, Config{RetryFor: 5 * time.Second})
			must(t, fetch(t.Context(), l, 1))
			must(t, l.SaveLock(t.Context(), "a", nil))
		})
	}
}

func TestARationRaisesTheCostOfARequest(t *testing.T) {
	usually(t, func(t *testing.T) (string, bool) {
		l := start(t, &model{latency: 20 * ms, gate: perSecond(20, 20, tooMany)}, Config{})
		if p := l.Profile(); p.Limited || p.MaxGap > resticGap/4 {
			t.Errorf("before any refusal: %+v", p)
		}
		restore(t, l, 200, kib)
		p := l.Profile()
		return fmt.Sprintf("afterwards: %+v", p), p.Limited && p.MaxGap == resticGap && p.MinRead == resticRead && p.RequestRate >= 17 && p.RequestRate <= 21
	})
}

func TestAnOutageIsProbedByOneRequestAndThenForgotten(t *testing.T) {
	for err, refusals := range map[error]int64{tooMany: 200, backend.ErrUnreachable: 200, backend.Doubtful(backend.ErrNotFound): 1000} {
		usually(t, func(t *testing.T) (string, bool) {
			var down atomic.Bool
			m := &model{latency: 40 * ms, refusalLatency: ms, streamRate: 25e6, gate: func(backend.File, int64) error {
				if down.Load() {
					return err
				}
				return nil
			}}
			l := start(t, m, Config{})
			time.AfterFunc(time.Second, func() { down.Store(true) })
			time.AfterFunc(61*time.Second, func() { down.Store(false) })
			took, width := restore(t, l, 3000, mib), l.Profile().Width
			// The run may end while the tuner tries half the window.
			return fmt.Sprintf("%v: took %v with %d refusals, and ended at %d of %d in flight", err, took, m.refused.Load(), width, l.limit()),
				took <= 90*time.Second && m.refused.Load() <= refusals && width >= min(max(l.limit(), 32), 60)
		})
	}
}

func TestAPackThatStaysUnreadableIsDamage(t *testing.T) {
	bad := backend.File{Kind: backend.Pack, Name: "bad"}
	for err, patience := range map[error]time.Duration{
		denied: briefDoubt, backend.Doubtful(backend.ErrNotFound): doubtFor, errors.New("500"): DefaultRetryFor, tooMany: DefaultRetryFor,
	} {
		usually(t, func(t *testing.T) (string, bool) {
			l := start(t, &model{latency: 40 * ms, refusalLatency: ms, streamRate: 25e6, gate: func(file backend.File, _ int64) error {
				if file == bad {
					return err
				}
				return nil
			}}, Config{})
			must(t, fetch(t.Context(), l, 1))
			readBad := func() {
				if _, got := l.Open(t.Context(), bad, 0, 1); !backend.IsFileFault(got) || !errors.Is(got, err) {
					t.Errorf("%v: got %v", err, got)
				}
			}
			began := time.Now()
			var reads sync.WaitGroup
			for range 30 {
				reads.Go(readBad)
			}
			others := restore(t, l, 1000, mib)
			reads.Wait()
			readBad()
			took := time.Since(began)
			if took < patience {
				t.Errorf("%v: gave up after only %v", err, took)
			}
			return fmt.Sprintf("%v: the other packs took %v, and it gave up after %v", err, others, took), others <= 8*time.Second && took <= patience+30*time.Second
		})
	}
}

func TestAServerThatFailsForAllIsNoDamage(t *testing.T) {
	for err, patience := range map[error]time.Duration{denied: doubtFor, backend.Doubtful(backend.ErrNotFound): time.Minute, tooMany: time.Minute} {
		synctest.Test(t, func(t *testing.T) {
			l := start(t, refusing(1, 1e6, err), Config{RetryFor: time.Minute})
			must(t, fetch(t.Context(), l, 1))
			began := time.Now()
			got := fetch(t.Context(), l, 1)
			if took := time.Since(began); got == nil || backend.IsFileFault(got) || took < patience || took > patience+5*time.Second {
				t.Errorf("%v: got %v after %v", err, got, took)
			}
		})
	}
}

func TestAWatcherIsToldAtOnce(t *testing.T) {
	for want, m := range map[string]*model{
		"cannot reach the server; trying again for up to 15m0s (--retry-for)": refusing(0, 0, backend.ErrUnreachable),
		"no answer yet; waiting up to 5m0s (--stuck-request-timeout)":         {latency: 4 * time.Second},
	} {
		for _, watched := range []bool{false, true} {
			synctest.Test(t, func(t *testing.T) {
				m.requests.Store(0)
				told := make(chan string, 10)
				must(t, fetch(t.Context(), start(t, m, Config{Watched: watched, Warn: func(line string) { told <- line }}), 1))
				if watched != (len(told) == 1) || watched && !strings.HasSuffix(<-told, want) {
					t.Errorf("watched %v: want one warning with %q only then", watched, want)
				}
			})
		}
	}
}
