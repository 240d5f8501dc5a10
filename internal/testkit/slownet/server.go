// Package slownet puts a modelled network in front of a local repository, for
// tests and benchmarks: a REST server with latency, bandwidth and seeded
// faults, and a TCP proxy that delays any protocol.
package slownet

import (
	"encoding/json"
	"errors"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/local"
)

// Fault is a way for a read to go wrong.
type Fault int

// The faults.
const (
	None        Fault = iota
	Unavailable       // 503
	TooMany           // 429
	Internal          // 500
	Forbidden         // 403
	Drop              // the connection closes before any reply
	Cut               // the connection closes halfway through the reply
	Hang              // no reply ever comes
	Stall             // the reply stops halfway and stays open
	IgnoreRange       // the whole file comes
	Corrupt           // one byte in the middle of the reply is wrong
)

// Model describes a link. The zero value is a perfect one.
type Model struct {
	Latency     time.Duration // before each reply
	StreamRate  float64       // bytes a second of one reply
	TotalRate   float64       // bytes a second of all replies together
	RequestRate int           // requests a second, with a burst of as many; the others get a 429

	// A share FaultRate of pack reads meets one of Faults, drawn from Seed.
	Faults    []Fault
	FaultRate float64
	Seed      uint64
	// Script, if set, chooses instead, for reads of every kind. nth counts the reads of that file from 0.
	Script func(file backend.File, nth int) Fault

	RetryAfter int  // seconds, sent with 429 and 503
	ListV1     bool // list names without sizes
}

// Counts is what a server has seen.
type Counts struct {
	Requests, PackReads, PackBytes, Faults int64
	RefusedWrites                          int64 // of anything but locks
	PeakInFlight                           int
}

// Server is an http.Handler that speaks restic's REST protocol and writes nothing but locks.
type Server struct {
	dir   string
	store backend.Backend
	model Model
	total pace
	quota *rate.Limiter

	mu       sync.Mutex
	random   *rand.Rand
	reads    map[backend.File]int
	counts   Counts
	inFlight int
}

// New serves the repository in dir.
func New(dir string, model Model) *Server {
	return &Server{
		dir: dir, store: local.New(dir), model: model, total: pace{rate: model.TotalRate},
		quota:  rate.NewLimiter(rate.Limit(model.RequestRate), model.RequestRate),
		random: rand.New(rand.NewPCG(model.Seed, 0)), reads: map[backend.File]int{},
	}
}

// Counts returns the counts since the start or the last Reset.
func (s *Server) Counts() Counts {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.counts
}

// Reset sets the counts to zero.
func (s *Server) Reset() { s.count(func(c *Counts) { *c = Counts{} }) }

func (s *Server) count(change func(*Counts)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.counts)
}

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.model.RequestRate > 0 && !s.quota.Allow() {
		s.count(func(c *Counts) { c.Faults++ })
		w.WriteHeader(http.StatusTooManyRequests)
		return
	}
	s.count(func(c *Counts) {
		s.inFlight++
		c.Requests++
		c.PeakInFlight = max(c.PeakInFlight, s.inFlight)
	})
	// A request leaves the count before its last bytes go, since the client may act on them at once.
	leave := sync.OnceFunc(func() { s.count(func(*Counts) { s.inFlight-- }) })
	defer leave()
	time.Sleep(s.model.Latency)

	kind, name, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	file := backend.File{Kind: backend.Kind(kind), Name: name}
	var err error
	switch reading := r.Method == http.MethodGet || r.Method == http.MethodHead; {
	case strings.Contains(r.URL.Path, "..") || strings.Contains(name, "/"):
		err = backend.ErrNotFound
	case reading && name == "" && file.Kind != backend.Config:
		leave()
		err = s.list(w, r, file.Kind)
	case reading:
		err = s.read(&reply{ResponseWriter: w, server: s, ctx: r.Context(), leave: leave}, r, file)
	case file.Kind != backend.Lock:
		s.count(func(c *Counts) { c.RefusedWrites++ })
		w.WriteHeader(http.StatusForbidden)
	default:
		err = s.changeLock(r, name)
	}
	if errors.Is(err, backend.ErrNotFound) || errors.Is(err, os.ErrNotExist) {
		http.NotFound(w, r)
	} else if err != nil {
		http.Error(w, err.Error(), http.StatusInternalServerError)
	}
}

func (s *Server) changeLock(r *http.Request, name string) error {
	if r.Method == http.MethodDelete {
		return s.store.RemoveLock(r.Context(), name)
	}
	data, err := io.ReadAll(r.Body)
	if err != nil {
		return err
	}
	return s.store.SaveLock(r.Context(), name, data)
}

func (s *Server) list(w http.ResponseWriter, r *http.Request, kind backend.Kind) error {
	const v2 = "application/vnd.x.restic.rest.v2"
	type sized struct {
		Name string `json:"name"`
		Size int64  `json:"size"`
	}
	entries, err := s.store.List(r.Context(), kind)
	if err != nil {
		return err
	}
	names, sizes := make([]string, len(entries)), make([]sized, len(entries))
	for i, entry := range entries {
		names[i], sizes[i] = entry.Name, sized(entry)
	}
	if s.model.ListV1 || r.Header.Get("Accept") != v2 {
		return json.NewEncoder(w).Encode(names)
	}
	w.Header().Set("Content-Type", v2)
	return json.NewEncoder(w).Encode(sizes)
}

var faultStatus = map[Fault]int{
	Unavailable: http.StatusServiceUnavailable, TooMany: http.StatusTooManyRequests,
	Internal: http.StatusInternalServerError, Forbidden: http.StatusForbidden,
}

func (s *Server) read(w *reply, r *http.Request, file backend.File) error {
	f, err := os.Open(filepath.Join(s.dir, filepath.FromSlash(file.Path())))
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	if r.Method == http.MethodGet {
		w.pack, w.fault = file.Kind == backend.Pack, s.nextFault(file)
	}
	switch w.fault {
	case Unavailable, TooMany, Internal, Forbidden:
		if s.model.RetryAfter > 0 {
			w.Header().Set("Retry-After", strconv.Itoa(s.model.RetryAfter))
		}
		w.WriteHeader(faultStatus[w.fault])
		return nil
	case Hang, Drop:
		w.abort()
	case IgnoreRange:
		r.Header.Del("Range")
	}
	w.Header().Set("Content-Type", "application/octet-stream")
	http.ServeContent(w, r, "", time.Time{}, f)
	return nil
}

// nextFault counts a read and decides its fate.
func (s *Server) nextFault(file backend.File) Fault {
	s.mu.Lock()
	defer s.mu.Unlock()
	fault := None
	if s.model.Script != nil {
		fault = s.model.Script(file, s.reads[file])
		s.reads[file]++
	} else if file.Kind == backend.Pack && len(s.model.Faults) > 0 && s.random.Float64() < s.model.FaultRate {
		fault = s.model.Faults[s.random.IntN(len(s.model.Faults))]
	}
	if file.Kind == backend.Pack {
		s.counts.PackReads++
	}
	if fault != None {
		s.counts.Faults++
	}
	return fault
}
