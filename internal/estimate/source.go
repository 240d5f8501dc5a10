package estimate

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"runtime"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/planner"
)

const (
	// The probe reads a twentieth of the data, within these bounds. Each of its two steps has a time limit.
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
	data              []byte // after the probe, as much as came

	asked, answered, ended time.Time
}

// samplePieces spreads its pieces evenly over the stored bytes.
func (j *job) samplePieces(schedule *planner.Schedule) (pieces []*piece) {
	needed := schedule.Totals().NeededBytes
	budget := min(max(needed/probeShare, minProbe), maxProbe, max(j.session.Tuning.Memory/2, minProbe))
	rate, credit := float64(budget)/float64(needed), float64(pieceBytes)
	taking := true
	for read := range schedule.Reads() {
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
		// Filled, so that page faults do not count as the cost of receiving.
		p.data = bytes.Repeat([]byte{1}, int(last.Offset+last.Stored-p.offset))
	}
	return pieces
}

// probeSource reads the longest piece alone, and then the others together.
func (j *job) probeSource(ctx context.Context, pieces []*piece) (s Source, receiveCost float64, err error) {
	slices.SortFunc(pieces, func(a, b *piece) int { return len(b.data) - len(a.data) })
	s.InFlight = j.session.Link.Profile().MaxInFlight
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
	receiveCost = (cpuSeconds() - cpu) / float64(s.ProbeBytes) / float64(runtime.GOMAXPROCS(0))

	// The slower replies include setting up connections, which a restore does once.
	waits := slices.Sorted(slices.Values(append(alone.waits, together.waits...)))
	s.Latency = waits[len(waits)/4]
	if together.bytes > 0 && together.streamRate() < fullShare*s.StreamRate {
		s.TotalRate = max(together.bytes/together.last.Sub(together.first).Seconds(), together.streamRate())
	}
	return s, receiveCost, nil
}

// replies sums up some pieces.
type replies struct {
	bytes, streaming float64
	waits            []float64
	first, last      time.Time
}

// streamRate allows for a clock that is too coarse to see a short reply.
func (r replies) streamRate() float64 { return r.bytes / max(r.streaming, 1e-6) }

func (j *job) fetchPieces(ctx context.Context, pieces []*piece) (r replies, err error) {
	limited, cancel := context.WithTimeout(ctx, probeTime+2*j.session.Link.Profile().Latency)
	defer cancel()
	var group errgroup.Group
	group.SetLimit(j.session.Link.Profile().MaxInFlight)
	for _, p := range pieces {
		group.Go(func() error {
			if err := j.fetchPiece(limited, p); limited.Err() == nil {
				return err
			}
			return ctx.Err()
		})
	}
	err = group.Wait()
	for _, p := range pieces {
		if len(p.data) == 0 {
			continue
		}
		r.bytes, r.streaming = r.bytes+float64(len(p.data)), r.streaming+p.ended.Sub(p.answered).Seconds()
		r.waits = append(r.waits, p.answered.Sub(p.asked).Seconds())
		if r.first.IsZero() || p.answered.Before(r.first) {
			r.first = p.answered
		}
		if p.ended.After(r.last) {
			r.last = p.ended
		}
	}
	return r, err
}

func (j *job) fetchPiece(ctx context.Context, p *piece) error {
	buf := p.data
	p.data, p.asked = nil, time.Now()
	body, err := j.session.Repo.OpenPack(ctx, j.recipe.Packs[p.container], p.offset, uint32(len(buf)))
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	p.answered = time.Now()
	n, err := io.ReadFull(body, buf)
	p.data, p.ended = buf[:n], time.Now()
	return err
}
