//go:build linux

package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
)

// over returns the program with its repository behind a REST server.
func (p program) over(t *testing.T, handler http.Handler) program {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	p.location = "rest:" + server.URL + "/"
	return p
}

func readsPack(r *http.Request) bool {
	return r.Method == http.MethodGet && strings.HasPrefix(r.URL.Path, "/data/")
}

// gate answers pack reads until so many bytes have been asked for, and holds the rest until it is opened.
type gate struct {
	next    http.Handler
	left    atomic.Int64
	passed  sync.Map // by pack and end, so that a read which is made again after a stall counts once
	holding atomic.Bool
	opened  chan struct{}
}

func newGate(repoDir string, bytes int64) *gate {
	g := &gate{next: slownet.New(repoDir, slownet.Model{}), opened: make(chan struct{})}
	g.left.Store(bytes)
	return g
}

func (g *gate) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var from, to int64
	_, _ = fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &from, &to) // A read without a range is not counted.
	if readsPack(r) && !g.admits(fmt.Sprint(r.URL.Path, " ", to), to-from) {
		g.holding.Store(true)
		select {
		case <-g.opened:
		case <-r.Context().Done():
			return
		}
	}
	g.next.ServeHTTP(w, r)
}

func (g *gate) admits(read string, bytes int64) bool {
	if _, again := g.passed.Load(read); !again && g.left.Add(-bytes)+bytes < 0 {
		return false
	}
	g.passed.Store(read, true)
	return true
}

// tripwire calls trip once, when so many bytes of packs have been served.
type tripwire struct {
	next   http.Handler
	at     int64
	trip   func()
	served atomic.Int64
	once   sync.Once
}

func (tw *tripwire) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if readsPack(r) {
		w = wiredReply{w, tw}
	}
	tw.next.ServeHTTP(w, r)
}

type wiredReply struct {
	http.ResponseWriter
	wire *tripwire
}

func (w wiredReply) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w wiredReply) Write(data []byte) (int, error) {
	n, err := w.ResponseWriter.Write(data)
	if w.wire.served.Add(int64(n)) >= w.wire.at {
		w.wire.once.Do(w.wire.trip)
	}
	return n, err
}
