package link_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/rest"
	"github.com/restic-rush/restic-rush/repoadapter/backend/web"
)

var (
	content = testrepo.Noise(1, 1<<20)
	pack    = backend.File{Kind: backend.Pack, Name: "abcd"}
)

type served struct {
	*link.Link
	sim         *slownet.Server
	server      *httptest.Server
	connections *atomic.Int64
}

func serve(t *testing.T, model slownet.Model, config link.Config) served {
	s := served{connections: new(atomic.Int64)}
	s.sim = slownet.New(testrepo.Files{pack.Path(): string(content)}.Write(t, t.TempDir()), model)
	s.server = httptest.NewUnstartedServer(s.sim)
	s.server.Config.ConnState = func(_ net.Conn, state http.ConnState) {
		if state == http.StateNew {
			s.connections.Add(1)
		}
	}
	s.server.Start()
	t.Cleanup(s.server.Close)
	base, err := rest.Parse(s.server.URL)
	testrepo.Must(t, err)
	transport, err := web.NewTransport(web.Options{})
	testrepo.Must(t, err)
	s.Link = link.New(rest.New(base, transport), config)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func (s served) check(t *testing.T, offset, length int) {
	body, err := s.Open(t.Context(), pack, int64(offset), int64(length))
	if err != nil {
		t.Error(err)
		return
	}
	want := content[offset:]
	if length > 0 {
		want = want[:length]
	}
	got, err := io.ReadAll(body)
	if err = errors.Join(err, body.Close()); err != nil || !bytes.Equal(got, want) {
		t.Errorf("%d bytes at %d: got %d other bytes, error %v", length, offset, len(got), err)
	}
}

func TestSeededFaults(t *testing.T) {
	kinds := map[string][]slownet.Fault{
		"503": {slownet.Unavailable}, "429": {slownet.TooMany}, "500": {slownet.Internal}, "drop": {slownet.Drop},
		"cut": {slownet.Cut}, "hang": {slownet.Hang}, "stall": {slownet.Stall}, "range ignored": {slownet.IgnoreRange},
	}
	kinds["all"] = slices.Concat(slices.Collect(maps.Values(kinds))...)
	slices.Sort(kinds["all"])
	for name, faults := range kinds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := serve(t, slownet.Model{Faults: faults, FaultRate: 0.25, Seed: 1}, link.Config{StuckTimeout: 200 * time.Millisecond})
			random := rand.New(rand.NewPCG(2, 3))
			var all sync.WaitGroup
			var wanted int64
			for i := range 40 {
				offset := random.IntN(len(content) - 1)
				length := 1 + random.IntN(len(content)-offset-1)
				if wanted += int64(length); i%8 == 0 {
					wanted += int64(len(content) - offset - length)
					length = 0
				}
				all.Go(func() { s.check(t, offset, length) })
			}
			all.Wait()
			if faults, stats := s.sim.Counts().Faults, s.Stats(); faults == 0 || stats.Bytes != wanted {
				t.Errorf("%d faults, %+v; want some, and %d bytes", faults, stats, wanted)
			}
		})
	}
}

func TestCutReplyResumesAtItsByte(t *testing.T) {
	// Twelve cuts would use up this budget many times over if progress did not renew it.
	s := serve(t, slownet.Model{Script: func(_ backend.File, nth int) slownet.Fault {
		if nth < 12 {
			return slownet.Cut
		}
		return slownet.None
	}}, link.Config{RetryFor: time.Millisecond})
	s.check(t, 100, 1_000_000)
	if counts := s.sim.Counts(); counts.PackReads != 13 || counts.PackBytes != 1_000_000 {
		t.Errorf("got %+v", counts)
	}
}

func TestIdleReplyDroppedByTheServerCostsNoBudget(t *testing.T) {
	s := serve(t, slownet.Model{Script: func(_ backend.File, nth int) slownet.Fault {
		return map[int]slownet.Fault{0: slownet.Stall}[nth]
	}}, link.Config{RetryFor: time.Nanosecond})
	body, err := s.Open(t.Context(), pack, 0, 1000)
	testrepo.Must(t, err)
	s.server.CloseClientConnections()
	if got, err := io.ReadAll(body); err != nil || !bytes.Equal(got, content[:1000]) {
		t.Errorf("got %d bytes, error %v", len(got), err)
	}
}

func TestConnectionsAreReused(t *testing.T) {
	s := serve(t, slownet.Model{}, link.Config{})
	for i := range 30 {
		s.check(t, i, 100_000)
		testrepo.Must(t, s.SaveLock(t.Context(), fmt.Sprint(i), content[:10]))
		_, err := s.List(t.Context(), backend.Lock)
		testrepo.Must(t, err)
	}
	// A request may start just before the last one's connection is back in the pool.
	if made := s.connections.Load(); made > 10 {
		t.Errorf("90 requests in turn made %d connections", made)
	}
}
