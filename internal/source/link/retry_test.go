package link

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

var (
	denied  = backend.Permanent(backend.ErrDenied)
	tooMany = &backend.ThrottledError{Err: errors.New("429")}
)

// refusing fails the requests from first to last.
func refusing(first, last int, err error) *model {
	return &model{latency: ms, fail: func(nth int, _ int64) error {
		if nth >= first && nth <= last {
			return err
		}
		return nil
	}}
}

func TestRetriesAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var warnings []string
		m := refusing(0, 1e6, fmt.Errorf("hunter2!\x1b[2J\n: %w", io.ErrUnexpectedEOF))
		l := start(t, m, Config{Secrets: []string{"hunter2"}, Warn: func(line string) { warnings = append(warnings, line) }})
		began := time.Now()
		err := fetch(t.Context(), l, 1)
		if took, tries := time.Since(began), m.requests.Load(); took < 14*time.Minute || took > 15*time.Minute+2*time.Second || tries < 25 || tries > 60 {
			t.Errorf("gave up after %v and %d tries", took, tries)
		}
		const want = "reading data/00: ***! [2J : unexpected EOF"
		if err == nil || !strings.HasPrefix(err.Error(), want+" (gave up") || len(warnings) == 0 || !strings.HasPrefix(warnings[0], want+"; trying again for up to 1") {
			t.Errorf("got error %q and warnings %q", err, warnings)
		}
		if errors.Is(err, io.ErrUnexpectedEOF) {
			t.Error("a broken connection passes for a short file")
		}
	})
}

func TestWhatIsRetried(t *testing.T) {
	for _, test := range []struct {
		err           error
		first, result int // the request that fails, and how many the read then makes
	}{
		{errors.New("reset"), 0, 2},
		{backend.Permanent(errors.New("403")), 0, 1},
		{backend.ErrNotFound, 0, 1},
		{backend.ErrArchived, 0, 1},
		{backend.ErrUnreachable, 0, 2},
		{backend.Misconfigured(backend.ErrUnreachable), 0, 1},
		{backend.Misconfigured(backend.ErrUnreachable), 1, 2},
		{backend.Doubtful(backend.ErrNotFound), 0, 2},
		{denied, 0, 1},
		{denied, 1, 2},
		{&backend.ThrottledError{Err: errors.New("429"), RetryAfter: time.Hour}, 0, 2},
	} {
		synctest.Test(t, func(t *testing.T) {
			m := refusing(test.first, test.first, test.err)
			l := start(t, m, Config{})
			if test.first > 0 {
				must(t, fetch(t.Context(), l, 1))
			}
			err := fetch(t.Context(), l, 1)
			if made := int(m.requests.Load()) - test.first; made != test.result || errors.Is(err, test.err) != (made == 1) {
				t.Errorf("%v at request %d: %d requests, error %v", test.err, test.first, made, err)
			}
		})
	}
}

func TestRetryAfterHoldsBackEveryRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := refusing(0, 0, &backend.ThrottledError{Err: errors.New("503"), RetryAfter: 7 * time.Second})
		l := start(t, m, Config{})
		done := make(chan error)
		for range 2 {
			go func() { done <- fetch(t.Context(), l, 1) }()
			time.Sleep(450 * ms)
		}
		if made := m.requests.Load(); made != 1 {
			t.Errorf("%d requests during the pause", made-1)
		}
		must(t, errors.Join(<-done, <-done))
	})
}

func TestCancelEndsAWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := start(t, &model{latency: time.Minute}, Config{Connections: 1})
		ctx, cancel := context.WithCancel(t.Context())
		done := make(chan error)
		for range 3 {
			go func() { done <- fetch(ctx, l, 1) }()
		}
		synctest.Wait()
		cancel()
		for range 3 {
			if err := <-done; !errors.Is(err, context.Canceled) {
				t.Errorf("got %v", err)
			}
		}
		must(t, l.RemoveLock(t.Context(), "a"))
	})
}

func TestStalledListingIsRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := start(t, &model{latency: time.Hour}, Config{})
		if _, err := l.List(t.Context(), backend.Index); !errors.Is(err, backend.ErrStalled) || l.Stats().Requests != 4 {
			t.Errorf("got %v after %+v", err, l.Stats())
		}
	})
}

func TestLostReplyToRemoveLock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		replies := []error{errors.New("reset"), backend.ErrNotFound, backend.ErrNotFound}
		l := start(t, &model{fail: func(nth int, _ int64) error { return replies[nth] }}, Config{})
		must(t, l.RemoveLock(t.Context(), "a"))
		if err := l.RemoveLock(t.Context(), "b"); !errors.Is(err, backend.ErrNotFound) {
			t.Errorf("a lock that was never there: got %v", err)
		}
	})
}

func TestOnlyLocksAreWritten(t *testing.T) {
	m := new(model)
	l := start(t, m, Config{})
	for _, name := range []string{"", "..", "../config", `..\config`} {
		if l.SaveLock(t.Context(), name, nil) == nil || l.RemoveLock(t.Context(), name) == nil || m.requests.Load() > 0 {
			t.Errorf("%q was taken for a lock", name)
		}
	}
}

// thawsAt has each pack ready at its time.
type thawsAt map[string]time.Time

func (packs thawsAt) Thaw(_ context.Context, pack string) (bool, error) {
	at, ok := packs[pack]
	if !ok {
		return false, backend.ErrNotFound
	}
	return time.Now().After(at), nil
}

func TestThawWaits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		packs := thawsAt{"warm": {}, "soon": began.Add(10 * time.Minute), "late": began.Add(5 * time.Hour)}
		l := start(t, new(model), Config{Thawer: packs, ThawTimeout: 30 * time.Minute})
		must(t, l.Thaw(t.Context(), []string{"warm", "soon", "missing"}))
		if took := time.Since(began); took < 10*time.Minute || took > 15*time.Minute {
			t.Errorf("waited %v", took)
		}
		if err := l.Thaw(t.Context(), []string{"late"}); !errors.Is(err, backend.ErrArchived) {
			t.Errorf("past the timeout: got %v", err)
		}
	})
}
