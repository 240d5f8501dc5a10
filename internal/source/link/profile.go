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
	// fullRate is the most that a link is credited with, so that a plan does not depend on a lucky measurement.
	fullRate = 125e6

	// restic bridges gaps and joins reads up to these. Within them we never download more than it does.
	resticGap, resticRead = mib, 32 * mib
	// Any request costs work at both ends, and at an object store as much money as some bytes do.
	requestWork = 130 * time.Microsecond
	requestFee  = 4 * kib
	leastRead   = 512 * kib
	// unknownRation stands for a limit on requests a second that has shown itself, but is yet to be measured.
	unknownRation = 10
)

// meter gathers the link's measurements.
type meter struct {
	latency      time.Duration // the least seen, which holds no queueing
	usualLatency time.Duration // a moving mean
	// Decaying sums over the replies that were long enough to show a rate.
	streamBytes, streamSeconds float64
	sharedBytes                float64 // streamBytes, times the number of requests that shared the link
	// Decaying sums over the ticks: of requests that await a reply, and its bytes.
	opening, reading float64
	totalRate        float64
	epoch            epoch
}

func (m *meter) noteLatency(latency time.Duration) {
	if m.latency == 0 {
		m.latency, m.usualLatency = latency, latency
	}
	m.latency = min(m.latency, latency)
	m.usualLatency += (latency - m.usualLatency) / 16
}

func (m *meter) noteTransfer(r *request, sharing int, now time.Time) {
	// A reply that lay in buffers while its reader was idle would look too fast.
	if elapsed := now.Sub(r.answered); (r.bytes >= mib || r.bytes >= 64*kib && elapsed > 250*time.Millisecond) && 2*r.waited >= elapsed {
		m.streamBytes = 0.9*m.streamBytes + float64(r.bytes)
		m.sharedBytes = 0.9*m.sharedBytes + float64(r.bytes)*float64(max(sharing, r.crowd, minWindow))
		m.streamSeconds = 0.9*m.streamSeconds + elapsed.Seconds()
	}
}

func (m *meter) noteTick(opening, reading int) {
	m.opening, m.reading = 0.9*m.opening+float64(opening), 0.9*m.reading+float64(reading)
}

// wait is the time that a request costs. A server that holds replies back to keep to a rate
// adds to the latency. So does a full link, but that shows in replies that then come slowly too.
func (m *meter) wait() time.Duration {
	if m.opening <= 4*m.reading {
		return cmp.Or(m.latency, priorLatency)
	}
	return cmp.Or(max(m.latency, time.Duration(float64(m.usualLatency)*(1-4*m.reading/m.opening))), priorLatency)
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
	// The rest is set only for a remote link.
	MinRead     uint32  // cutting a read finer than this does not pay, even to fill the link
	Width       int     // the requests in flight at present, or the server's cap if it has one
	Limited     bool    // the server refuses some of what we could ask
	Rationed    bool    // it counts requests, and they are scarcer than bytes
	RequestRate float64 // the most requests a second; 0 if no limit is known
	RequestCost int64   // the bytes that would take as long as one more request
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

// RequestCost implements backend.Priced.
func (l *Link) RequestCost() int64 {
	if l.config.Medium != Network {
		return 0
	}
	return l.Profile().RequestCost
}

func (l *Link) networkProfile() Profile {
	p := Profile{
		Remote: true, MaxInFlight: l.config.Ceiling, TotalRate: l.meter.totalRate,
		Latency: cmp.Or(l.meter.latency, priorLatency), StreamRate: cmp.Or(l.meter.streamRate(), priorStreamRate),
	}
	w, server := &l.window, &l.window.server
	rationed := server.pace.rate > 0 || time.Since(server.rationed) < rationMemory
	p.Width, p.RequestRate, p.Limited = w.width(), server.pace.rate, rationed || w.narrowed()

	bandwidth := fullRate
	if l.meter.streamSeconds > 0 {
		bandwidth = min(bandwidth, l.meter.sharedBytes/l.meter.streamSeconds)
	}
	if limit := float64(l.config.BytesPerSec); limit > 0 {
		p.StreamRate, bandwidth = min(p.StreamRate, limit), min(bandwidth, limit)
	}
	// A request holds its place for a round trip, in which that place's share of the link could have carried bytes.
	places := p.Width
	if !p.Limited {
		places = min(4*p.Width, p.MaxInFlight) // The window grows if round trips turn out to be scarce.
	}
	cost := l.meter.wait().Seconds() * min(p.StreamRate, bandwidth/float64(places))
	if rationed {
		cost = max(cost, bandwidth/cmp.Or(p.RequestRate, unknownRation))
	}
	p.RequestCost = int64(max(cost, requestFee, bandwidth*requestWork.Seconds()))
	p.MaxGap = uint32(min(p.RequestCost, resticGap))
	p.MinRead = uint32(min(max(4*p.RequestCost, leastRead), resticRead))
	p.MaxRead = max(p.MinRead, uint32(min(max(8*p.StreamRate*p.Latency.Seconds(), 4*mib), 16*mib)))
	if p.Limited {
		p.MaxRead = resticRead
	}
	if p.Rationed = rationed && p.MaxGap > resticGap/4; p.Rationed {
		p.MinRead = resticRead
	}
	return p
}
