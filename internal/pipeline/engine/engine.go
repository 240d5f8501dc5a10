// Package engine runs a schedule: it fetches ranges concurrently, decodes and
// verifies chunks on all cores, and hands them to a sink.
//
//	dispatcher ─▶ fetchers ─┬─ chunks due now ───────────▶ decoders ─▶ sink
//	                        └─ held chunks ─▶ sequencer ─▶ decoders ─▶ emitter ─▶ sink
//
// No byte reaches the sink before its chunk has passed MAC and SHA-256. A chunk
// that fails is read again, from every copy, and only then reported as lost.
//
// Each arrow has a memory budget of its own, and decoders never wait for memory
// or the network. That is why no budget, however small, can deadlock.
package engine

import (
	"bufio"
	"cmp"
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/pipeline/buffers"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Sink receives the output. Each position gets one call of Put or Lose, and an
// error from either ends the run. For a Stream schedule the calls come one at a
// time and in order; otherwise they are concurrent.
type Sink interface {
	// Put delivers verified bytes, which are only valid during the call.
	Put(position uint32, data []byte) error
	// Lose reports that no good copy exists. The cause is a *repoadapter.BlobError.
	Lose(position uint32, cause error) error
}

// FileSink is a Sink whose output is many files. With a Sequential schedule
// each file is written in order, but different files side by side.
type FileSink interface {
	Sink
	StartsFile(position uint32) bool
}

// PlacedSink is a Sink that can tell in advance where in its file a position will be written.
type PlacedSink interface {
	Sink
	Offset(position uint32) int64
}

// Stage is a cheaper source of stored chunks, by their number in the recipe.
type Stage interface {
	Read(chunk int, dst []byte) error
	Drop(chunk int)
	Admits(chunk int) bool
	Offer(chunk int, stored []byte)
	Spill(chunk int, stored []byte)
}

// Job is a schedule with all that it takes to run it.
type Job struct {
	Repo     *repoadapter.Repository
	Index    *repoadapter.Index
	Recipe   *repoadapter.Recipe
	Schedule *planner.Schedule
	Order    planner.Order
	Memory   Memory
	Arena    *buffers.Arena
	Stage    Stage // may be nil
	Decoders int   // 0 for one on each core
	// InFlight bounds the reads under way, and ReadAhead the bytes fetched before they are due.
	InFlight  int
	ReadAhead int64
	// Advise, if set, is asked now and then whether the reads that remain should be cut differently.
	Advise func() Advice
	// PassGap, if set, must read past a bridged gap, from an offset in the pack up to the next chunk.
	PassGap func(next, offset uint32, gap *bufio.Reader) error
	// Draining is called when the last read has been started.
	Draining func()
	// Damaged is told of each pack that gave a bad chunk, once, even if another copy made up for it.
	Damaged func(*repoadapter.BlobError)
}

type run struct {
	Job
	ctx    context.Context
	group  *errgroup.Group
	sink   Sink
	files  FileSink   // the sink, if it is one
	placed PlacedSink // likewise

	arriving, decoded buffers.Pool
	admission         sync.Mutex
	queue             chan *batch
	producers         sync.WaitGroup
	large             chan *batch // for the writers

	ordered  *ordered // nil for AnyOrder
	spills   map[uint32]*spill
	recovery *recovery
}

// Run delivers every position of the recipe to the sink.
func Run(ctx context.Context, job Job, sink Sink) error {
	workers := cmp.Or(job.Decoders, machine.Cores())
	r := &run{
		Job: job, sink: sink, queue: make(chan *batch, workers), large: make(chan *batch, writerBacklog*workers),
		arriving: job.Arena.Pool(job.Memory.arriving), decoded: job.Arena.Pool(job.Memory.decoded),
	}
	r.files, _ = sink.(FileSink)
	r.placed, _ = sink.(PlacedSink)
	r.group, r.ctx = errgroup.WithContext(ctx)
	r.recovery = newRecovery(r)
	if job.Order != planner.AnyOrder {
		r.ordered = newOrdered(r)
		r.produce(r.ordered.sequence)
		r.group.Go(r.ordered.emit)
	}
	r.produce(r.dispatch)
	for range workers {
		r.group.Go(r.writeLarge)
	}
	var decoders sync.WaitGroup
	for range workers {
		decoders.Add(1)
		r.group.Go(func() error {
			defer decoders.Done()
			return newDecoder(r).work()
		})
	}
	r.producers.Wait()
	close(r.queue)
	decoders.Wait()
	close(r.large)
	return r.group.Wait()
}

// produce starts a goroutine that may add to the queue.
func (r *run) produce(work func() error) {
	r.producers.Add(1)
	r.group.Go(func() error {
		defer r.producers.Done()
		return work()
	})
}

func send[T any](ctx context.Context, to chan<- T, value T) error {
	select {
	case to <- value:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func await(ctx context.Context, signal <-chan struct{}) error {
	select {
	case <-signal:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
