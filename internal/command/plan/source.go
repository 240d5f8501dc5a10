package plan

import (
	"cmp"
	"context"
	"errors"
	"io"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/planner"
)

const (
	// The probe reads a twentieth of the data, within these bounds. Each of its steps has a time limit.
	probeShare         = 20
	minProbe, maxProbe = 2 << 20, 32 << 20
	probeTime          = 2 * time.Second
	pieceBytes         = 1 << 20
	// A link is full if a stream among others gets less than this share of what it gets alone.
	fullShare = 0.6
)

var errNoAnswer = errors.New("the repository sent no data within the probe's time")

// piece is a range of a pack that the restore would read too.
type piece struct {
	container, offset uint32
	chunks            []uint32
	buffer            []byte
	data              []byte // as much of buffer as has come
}

// samplePieces spreads its pieces evenly over the stored bytes.
func (j *job) samplePieces(schedule *planner.Schedule) (pieces []*piece) {
	needed := schedule.Totals().NeededBytes
	// What is measured is the way to the repository. Only if nothing comes that way do the mirrors give the sample.
	ownOnly := needed > j.plan.MirrorBytes
	if ownOnly {
		needed -= j.plan.MirrorBytes
	}
	budget := min(max(needed/probeShare, minProbe), maxProbe, max(j.session.Tuning.Memory/4, minProbe))
	rate, credit := float64(budget)/float64(needed), float64(pieceBytes)
	taking := true
	for read := range schedule.Reads() {
		if ownOnly && j.recipe.Packs[read.Container].Origin() != "" {
			continue
		}
		var p *piece
		for _, d := range read.Deliveries {
			c := j.recipe.Chunks[d.Chunk]
			credit += rate * float64(c.Stored)
			if taking = credit >= pieceBytes || taking && credit > 0; !taking {
				p = nil
				continue
			}
			if p == nil {
				p = &piece{container: read.Container, offset: c.Offset}
				pieces = append(pieces, p)
			}
			p.chunks, credit = append(p.chunks, d.Chunk), credit-float64(c.Stored)
		}
	}
	// Where the data is scattered, more would only repeat the same wait.
	if most := 2 * j.session.Link.Profile().MaxInFlight; len(pieces) > most {
		slices.SortStableFunc(pieces, func(a, b *piece) int { return cmp.Compare(len(b.chunks), len(a.chunks)) })
		pieces = pieces[:most]
	}
	for _, p := range pieces {
		last := j.recipe.Chunks[p.chunks[len(p.chunks)-1]]
		// The memory of a restore, and touched, so that page faults do not count as the cost of receiving.
		p.buffer = j.session.Arena.Get(int(last.Offset + last.Stored - p.offset))
		clear(p.buffer)
	}
	return pieces
}

// probeSource reads the longest piece alone, and then the others together.
func (j *job) probeSource(ctx context.Context, pieces []*piece) (s Source, receiveCost float64, err error) {
	slices.SortFunc(pieces, func(a, b *piece) int { return len(b.buffer) - len(a.buffer) })
	s.InFlight = j.session.Link.Profile().MaxInFlight
	// Setting up connections, and collecting our own garbage, are not costs of each byte.
	var openers []*piece
	for _, p := range pieces[:min(len(pieces), s.InFlight)] {
		openers = append(openers, &piece{container: p.container, offset: p.offset, buffer: make([]byte, 1)})
	}
	if _, err := j.fetchPieces(ctx, openers); err != nil {
		return s, 0, err
	}
	runtime.GC()

	cpu := cpuSeconds()
	alone, err := j.fetchPieces(ctx, pieces[:1])
	if err != nil {
		return s, 0, err
	} else if alone.bytes == 0 {
		return s, 0, errNoAnswer
	}
	together, err := j.fetchPieces(ctx, pieces[1:])
	if err != nil {
		return s, 0, err
	}
	s.ProbeBytes, s.StreamRate = int64(alone.bytes+together.bytes), alone.streamRate()
	receiveCost = (cpuSeconds() - cpu) / float64(s.ProbeBytes) / float64(machine.Cores())

	// The slower replies have waited for a place among those in flight.
	waits := slices.Sorted(slices.Values(append(alone.waits, together.waits...)))
	s.Latency = waits[len(waits)/4]
	if together.filledLink(s.StreamRate) {
		s.TotalRate = together.totalRate()
	}
	return s, receiveCost, nil
}

// replies sums up the reading of some pieces.
type replies struct {
	mu               sync.Mutex
	bytes, streaming float64
	waits            []float64
	first            time.Time // of the answers
	arrivals         []arrival
}

// arrival is how much had come by some time.
type arrival struct{ seconds, bytes float64 }

// tick allows for a clock that is too coarse to see a short reply.
const tick = 1e-6

func (r *replies) streamRate() float64 { return r.bytes / max(r.streaming, tick) }

// filledLink compares with the rate of a stream alone. A few bytes show only the cost of asking for them.
func (r *replies) filledLink(alone float64) bool {
	return r.bytes >= pieceBytes/4 && r.streamRate() < fullShare*alone
}

// totalRate leaves out the end, when the few streams that remain no longer fill the link.
func (r *replies) totalRate() float64 {
	most := r.arrivals[slices.IndexFunc(r.arrivals, func(a arrival) bool { return a.bytes >= r.bytes*2/3 })]
	return most.bytes / max(most.seconds, tick)
}

func (r *replies) answered(asked time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.first.IsZero() {
		r.first = time.Now()
	}
	r.waits = append(r.waits, time.Since(asked).Seconds())
}

func (r *replies) arrived(bytes int, since time.Time) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.bytes, r.streaming = r.bytes+float64(bytes), r.streaming+time.Since(since).Seconds()
	r.arrivals = append(r.arrivals, arrival{time.Since(r.first).Seconds(), r.bytes})
}

func (j *job) fetchPieces(ctx context.Context, pieces []*piece) (*replies, error) {
	profile := j.session.Link.Profile()
	limited, cancel := context.WithTimeout(ctx, probeTime+2*profile.Latency)
	defer cancel()
	r := &replies{}
	var group errgroup.Group
	group.SetLimit(profile.MaxInFlight)
	for _, p := range pieces {
		group.Go(func() error {
			if err := j.fetchPiece(limited, p, r); limited.Err() == nil {
				return err
			}
			return ctx.Err()
		})
	}
	return r, group.Wait()
}

func (j *job) fetchPiece(ctx context.Context, p *piece, r *replies) error {
	buf, asked := p.buffer, time.Now()
	body, err := j.session.Repo.OpenPack(ctx, j.recipe.Packs[p.container], p.offset, uint32(len(buf)))
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	r.answered(asked)
	for step := range slices.Chunk(buf, pieceBytes/4) {
		start := time.Now()
		n, err := io.ReadFull(body, step)
		r.arrived(n, start)
		if p.data = buf[:len(p.data)+n]; err != nil {
			return err
		}
	}
	return nil
}
