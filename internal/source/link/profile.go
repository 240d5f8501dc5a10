package link

import (
	"cmp"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/machine"
)

const (
	kib = 1 << 10
	mib = 1 << 20

	// What a distant object store usually gives, assumed until there are measurements.
	priorLatency    = 30 * time.Millisecond
	priorStreamRate = 30e6
)

// meter gathers the link's measurements.
type meter struct {
	latency      time.Duration // the least seen, which holds no queueing
	usualLatency time.Duration // a moving mean
	// Decaying sums over the replies that were long enough to show a rate.
	streamBytes, streamSeconds float64
	totalRate                  float64
	epoch                      epoch
}

func (m *meter) noteLatency(latency time.Duration) {
	m.epoch.answers++
	if m.latency == 0 {
		m.latency, m.usualLatency = latency, latency
	}
	m.latency = min(m.latency, latency)
	m.usualLatency += (latency - m.usualLatency) / 16
}

func (m *meter) noteTransfer(r *request, now time.Time) {
	// A reply that lay in buffers while its reader was idle would look too fast.
	if elapsed := now.Sub(r.answered); r.bytes >= mib && 2*r.waited >= elapsed {
		m.streamBytes = 0.9*m.streamBytes + float64(r.bytes)
		m.streamSeconds = 0.9*m.streamSeconds + elapsed.Seconds()
	}
}

// streamRate is 0 until it has been measured.
func (m *meter) streamRate() float64 {
	if m.streamSeconds == 0 {
		return 0
	}
	return m.streamBytes / m.streamSeconds
}

// Profile is what a planner should know about a link.
type Profile struct {
	Remote      bool
	Rotational  bool // a real spinning disk under a local repository
	Latency     time.Duration
	StreamRate  float64 // bytes a second of one request
	TotalRate   float64 // the best seen for all together; 0 if unknown
	MaxInFlight int
	// Two ranges up to MaxGap apart are best read as one, and a range longer than MaxRead as several.
	MaxGap, MaxRead uint32
}

// Profile describes the link from the requests so far, and from what is usual where they do not tell.
func (l *Link) Profile() Profile {
	l.mu.Lock()
	defer l.mu.Unlock()
	var p Profile
	switch l.config.Medium {
	case Network:
		p = l.networkProfile()
	case SpinningDisk:
		p = Profile{Rotational: true, Latency: 10 * time.Millisecond, StreamRate: 150e6, MaxInFlight: 2, MaxGap: mib, MaxRead: 32 * mib}
	case Disk:
		p = Profile{Latency: 100 * time.Microsecond, StreamRate: 1e9, MaxInFlight: max(8, 2*machine.Cores()), MaxGap: 32 * kib, MaxRead: 8 * mib}
		// Only a network file system takes this long over its quickest open.
		if l.meter.latency > time.Millisecond {
			p.Latency, p.MaxInFlight, p.MaxGap = l.meter.latency, max(32, p.MaxInFlight), 256*kib
		}
	}
	p.MaxInFlight = cmp.Or(l.config.Connections, min(p.MaxInFlight, l.config.Ceiling))
	return p
}

func (l *Link) networkProfile() Profile {
	p := Profile{
		Remote: true, MaxInFlight: l.config.Ceiling, TotalRate: l.meter.totalRate,
		Latency: cmp.Or(l.meter.latency, priorLatency), StreamRate: cmp.Or(l.meter.streamRate(), priorStreamRate),
	}
	// A request costs the bytes that could have come while it waited. Half of that is bridged,
	// since waiting can be overlapped and bytes cannot. Under a cap all requests share one rate.
	gapRate := p.StreamRate / 2
	if limit := float64(l.config.BytesPerSec); limit > 0 {
		p.StreamRate, gapRate = min(p.StreamRate, limit), min(gapRate, limit/float64(l.window.limit))
	}
	p.MaxGap = uint32(min(max(gapRate*p.Latency.Seconds(), 16*kib), mib))
	p.MaxRead = uint32(min(max(8*p.StreamRate*p.Latency.Seconds(), 4*mib), 16*mib))
	return p
}
