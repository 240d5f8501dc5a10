package session

import (
	"maps"
	"sync"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Stats is the content of the stats file. docs/json.md explains the fields.
type Stats struct {
	Seconds      float64                    `json:"seconds"`
	PhaseSeconds map[progress.Phase]float64 `json:"phase_seconds"`

	Requests     int64 `json:"requests"`
	Retries      int64 `json:"retries"`
	PeakInFlight int   `json:"peak_requests_in_flight"`
	BytesFetched int64 `json:"bytes_fetched"`

	DataRequests int64 `json:"planned_data_requests"`
	DataBytes    int64 `json:"planned_data_bytes"`
	BytesNeeded  int64 `json:"bytes_needed"`
	CacheHits    int64 `json:"cache_hits"`
	StageBytes   int64 `json:"bytes_from_stage"`
	MirrorBytes  int64 `json:"bytes_from_mirrors"`

	Mirrors []MirrorStats `json:"mirrors,omitempty"`

	BytesCompared    int64  `json:"bytes_compared"`
	BytesResumed     int64  `json:"bytes_resumed"`
	BytesReused      int64  `json:"bytes_reused"`
	BytesCloned      int64  `json:"bytes_cloned"`
	BytesDirect      int64  `json:"bytes_written_directly"`
	WriteOrder       string `json:"write_order,omitempty"`
	OutOfOrderWrites int64  `json:"out_of_order_writes"`

	PeakMemory  int64 `json:"peak_memory_bytes"`
	PeakBuffers int64 `json:"peak_buffer_bytes"`
}

// MirrorStats is what was measured at one mirror, metadata included.
type MirrorStats struct {
	Location     string `json:"location"`
	Requests     int64  `json:"requests"`
	BytesFetched int64  `json:"bytes_fetched"`
}

// ledger passes events on to a Reporter, and keeps the session's figures.
type ledger struct {
	progress.Reporter
	blamed sync.Map // has the packs and mirrors that gave a bad blob

	mu           sync.Mutex
	stats        Stats
	damage       []*repoadapter.BlobError
	start, since time.Time
	phase        progress.Phase
}

func newLedger(reporter progress.Reporter) *ledger {
	now := time.Now()
	return &ledger{Reporter: reporter, start: now, since: now, phase: progress.Open, stats: Stats{PhaseSeconds: map[progress.Phase]float64{}}}
}

func (l *ledger) Phase(phase progress.Phase, total uint64) {
	l.mu.Lock()
	l.enter(phase)
	l.mu.Unlock()
	l.Reporter.Phase(phase, total)
}

func (l *ledger) current() progress.Phase {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.phase
}

func (l *ledger) enter(phase progress.Phase) {
	now := time.Now()
	l.stats.PhaseSeconds[l.phase] += now.Sub(l.since).Seconds()
	l.phase, l.since = phase, now
}

// Count lets a command add its own figures.
func (s *Session) Count(add func(*Stats)) {
	s.ledger.mu.Lock()
	defer s.ledger.mu.Unlock()
	add(&s.ledger.stats)
}

// Stats returns the figures so far.
func (s *Session) Stats() Stats {
	l := s.ledger
	l.mu.Lock()
	defer l.mu.Unlock()
	l.enter(l.phase)
	stats, link := l.stats, s.Link.Stats()
	stats.PhaseSeconds, stats.Seconds = maps.Clone(stats.PhaseSeconds), time.Since(l.start).Seconds()
	stats.Requests, stats.Retries, stats.PeakInFlight, stats.BytesFetched = link.Requests, link.Retries, link.PeakInFlight, link.Bytes
	stats.PeakMemory, stats.PeakBuffers = machine.PeakMemory(), s.Arena.Peak()
	for _, m := range s.mirrors {
		measured := MirrorStats{Location: m.name}
		if l := m.link.Load(); l != nil {
			measured.Requests, measured.BytesFetched = l.Stats().Requests, l.Stats().Bytes
		}
		stats.Mirrors = append(stats.Mirrors, measured)
	}
	return stats
}
