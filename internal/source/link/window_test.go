package link

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const ms = time.Millisecond

func TestWindowFitsTheLink(t *testing.T) {
	for _, test := range []struct {
		name        string
		model       *model
		count, size int
		within      time.Duration // the link's own limit, plus a margin
		least, most int           // requests in flight at the end
	}{
		{"far and wide", &model{latency: 40 * ms, streamRate: 25e6, total: 1250e6}, 256, 8 * mib, 2100 * ms, 48, 128},
		{"far, small reads", &model{latency: 100 * ms, streamRate: 25e6}, 10_000, 10 * kib, 9500 * ms, 64, 128},
		{"near, slow streams", &model{latency: 2 * ms, streamRate: 2e6}, 8000, mib, 55 * time.Second, 64, 128},
		{"narrow", &model{latency: 40 * ms, total: 2e6}, 300, mib, 165 * time.Second, 5, 10},
	} {
		t.Run(test.name, func(t *testing.T) {
			usually(t, func(t *testing.T) (string, bool) {
				l := start(t, test.model, Config{})
				took, limit := restore(t, l, test.count, test.size), l.limit()
				return fmt.Sprintf("took %v and ended at %d in flight; want at most %v, and %d to %d", took, limit, test.within, test.least, test.most),
					took <= test.within && limit >= test.least && limit <= test.most
			})
		})
	}
}

func TestCaps(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := &model{latency: 40 * ms, streamRate: 25e6}
		l := start(t, m, Config{Connections: 3, BytesPerSec: mib})
		var twice sync.WaitGroup
		began := time.Now()
		for range 2 {
			twice.Go(func() { restore(t, l, 10, mib) })
		}
		twice.Wait()
		if took := time.Since(began); took < 19900*ms || took > 21*time.Second {
			t.Errorf("20 MiB at 1 MiB/s took %v", took)
		}
		if stats := l.Stats(); m.peak.Load() != 3 || stats != (Stats{Requests: 20, Bytes: 20 * mib, PeakInFlight: 3}) {
			t.Errorf("the server saw %d at once, the link counted %+v", m.peak.Load(), stats)
		}
	})
}

func TestFirstComeFirstServed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := start(t, &model{latency: 10 * ms}, Config{Connections: 1})
		done := make(chan int)
		for i := range 20 {
			go func() {
				_ = fetch(t.Context(), l, 1)
				done <- i
			}()
			synctest.Wait()
		}
		var order []int
		for range 20 {
			order = append(order, <-done)
		}
		if !slices.IsSorted(order) {
			t.Errorf("served in the order %v", order)
		}
	})
}

// Readers that wait for memory hold their places. A lock or an earlier read must get past them.
func TestIdleReadersBlockNothing(t *testing.T) {
	for name, config := range map[string]Config{"window": {Ceiling: 2}, "cap": {Connections: 2}, "cap on a disk": {Connections: 2, Medium: Disk}} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				m := &model{latency: 10 * ms}
				config.StuckTimeout = 3 * time.Second
				l := start(t, m, config)
				var idle []io.Reader
				hold := func() {
					body, err := l.Open(t.Context(), somePack, 0, mib)
					must(t, err)
					idle = append(idle, body)
				}
				hold()
				hold()
				must(t, l.SaveLock(t.Context(), "a", nil))
				hold()
				must(t, fetch(t.Context(), l, mib))
				time.Sleep(time.Hour)
				for _, body := range idle {
					if n, err := io.Copy(io.Discard, body); n != mib || err != nil {
						t.Errorf("got %d bytes, error %v", n, err)
					}
				}
				if config.Connections > 0 && m.peak.Load() > 2 || config.Connections == 0 && l.Stats().Retries > 0 {
					t.Errorf("the server saw %d at once, the link counted %+v", m.peak.Load(), l.Stats())
				}
			})
		})
	}
}

// What is fetched but not read is lost to a kill, and lies outside the memory budget.
func TestASlowUserIsNotFetchedFarAhead(t *testing.T) {
	usually(t, func(t *testing.T) (string, bool) {
		m := &model{latency: 40 * ms, streamRate: 25e6}
		l := start(t, m, Config{})
		turn, slow := make(chan struct{}, 1), sync.WaitGroup{}
		for range 600 {
			slow.Go(func() {
				body, err := l.Open(t.Context(), somePack, 0, 8*mib)
				for ; err == nil; _, err = body.Read(scratch[:mib]) {
					turn <- struct{}{}
					time.Sleep(5 * ms)
					<-turn
				}
				if !errors.Is(err, io.EOF) {
					t.Error(err)
				}
			})
		}
		time.Sleep(10 * time.Second)
		m.peak.Store(0)
		slow.Wait()
		peak := m.peak.Load()
		took := restore(t, l, 256, 8*mib)
		return fmt.Sprintf("%d replies were open at once, and afterwards a quick user took %v", peak, took), peak <= 2*backlog && took <= 2100*ms
	})
}

func TestLockPassesSlowReadsUnderACap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := start(t, &model{latency: 10 * ms, streamRate: 10e3}, Config{Connections: 1})
		read := make(chan error)
		go func() { read <- fetch(t.Context(), l, mib) }()
		time.Sleep(time.Second)
		began := time.Now()
		must(t, l.SaveLock(t.Context(), "a", nil))
		if took := time.Since(began); took > 2*time.Second {
			t.Errorf("the lock waited %v", took)
		}
		must(t, <-read)
	})
}

func TestStragglerIsReplacedOnlyAtTheEnd(t *testing.T) {
	for _, draining := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			l := start(t, &model{latency: 40 * ms, streamRate: 25e6, crawls: func(nth int) bool { return nth == 9 }}, Config{})
			if draining {
				l.Draining()
			}
			took, stats := restore(t, l, 10, 8*mib), l.Stats()
			if (took < 2*time.Second) != draining || (stats.Retries == 1) != draining || stats.Bytes != 80*mib {
				t.Errorf("draining %v: took %v, %+v", draining, took, stats)
			}
		})
	}
}

func TestProfileFollowsMeasurements(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := start(t, &model{latency: 50 * ms, streamRate: 20e6}, Config{})
		must(t, fetch(t.Context(), l, 20e6))
		p := l.Profile()
		if !p.Remote || p.Latency != 50*ms || p.StreamRate < 19.9e6 || p.StreamRate > 20.1e6 || p.MaxGap/1e3 != 39 || p.MaxRead/1e6 != 8 {
			t.Errorf("got %+v", p)
		}
		if p := start(t, new(model), Config{Medium: SpinningDisk}).Profile(); p.Remote || !p.Rotational || p.MaxInFlight != 2 {
			t.Errorf("spinning disk: got %+v", p)
		}
	})
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
