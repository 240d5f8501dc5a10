package engine_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const (
	packChunks = 20
	chunkSize  = 30_000
	// Three rounds over the chunks of two packs.
	positions = 3 * 2 * packChunks
)

var orders = []planner.Order{planner.AnyOrder, planner.Sequential, planner.Stream}

func contentAt(position uint32) []byte {
	return testrepo.Noise(byte(position%(2*packChunks)), chunkSize)
}

// forge stores a pack of the chunks from one number to another, and returns its path.
func forge(t *testing.T, repo *testrepo.Repo, from, to uint32) string {
	f := repo.Forge(t)
	for i := from; i < to; i++ {
		f.Blob("data", contentAt(i))
	}
	name := f.Commit(f.File(fmt.Sprint(len(repo.Files(t, "data")))))
	return filepath.Join(repo.Dir, "data", name[:2], name)
}

func twoPacks(t *testing.T) (repo *testrepo.Repo, first, second string) {
	t.Parallel()
	repo = testrepo.New(t)
	return repo, forge(t, repo, 0, packChunks), forge(t, repo, packChunks, 2*packChunks)
}

// trial is a job, and the sink that checks it.
type trial struct {
	engine.Job
	session *session.Session
	onPut   func() error

	mu      sync.Mutex
	put     []uint32
	lost    map[uint32]error
	damaged []*repoadapter.BlobError
	drained atomic.Int32
}

func newTrial(t *testing.T, repo *testrepo.Repo, memory int64, o planner.Options) *trial {
	s := testsession.Open(t, repo.Dir, session.Tuning{})
	ix, err := s.Index()
	testrepo.Must(t, err)
	testsession.Find(t, s, "latest") // The snapshots are read in the background, and would count towards the run.
	output := make([]repoadapter.Blob, positions)
	for p := range output {
		output[p] = ix.Data(sha256.Sum256(contentAt(uint32(p))))
	}
	tr := &trial{session: s, lost: map[uint32]error{}, onPut: func() error { return nil }}
	r := ix.Recipe(output)
	tr.Job = engine.Job{
		Repo: s.Repo, Index: ix, Recipe: r, Order: o.Order, Memory: engine.Split(memory, o.Order, &r.Recipe), Arena: s.Arena,
		InFlight: 3, ReadAhead: 4 * chunkSize, Draining: func() { tr.drained.Add(1) },
		Damaged: func(e *repoadapter.BlobError) { tr.damaged = append(tr.damaged, e) },
	}
	o.Memory, o.MaxRead = tr.Memory.Planned, 5*chunkSize
	tr.Schedule, err = planner.Plan(&r.Recipe, o)
	testrepo.Must(t, err)
	return tr
}

func (tr *trial) Put(position uint32, data []byte) error {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if tr.put = append(tr.put, position); !bytes.Equal(data, contentAt(position)) {
		return fmt.Errorf("position %d got wrong bytes", position)
	}
	return tr.onPut()
}

func (tr *trial) Lose(position uint32, cause error) error {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	tr.put, tr.lost[position] = append(tr.put, position), cause
	return nil
}

// run checks what holds for every run, and returns the bytes that it read from the repository.
func (tr *trial) run(t *testing.T) int64 {
	t.Helper()
	before := tr.session.Stats().BytesFetched
	testrepo.Must(t, engine.Run(t.Context(), tr.Job, tr))
	if tr.Order == planner.Stream && !slices.IsSorted(tr.put) {
		t.Errorf("out of order: %v", tr.put)
	}
	if sorted := slices.Sorted(slices.Values(tr.put)); len(sorted) != positions || len(slices.Compact(sorted)) != positions || tr.drained.Load() != 1 {
		t.Errorf("order %d: drained %d times, and delivered %v", tr.Order, tr.drained.Load(), tr.put)
	}
	return tr.session.Stats().BytesFetched - before
}

func TestOnlyAStreamWithoutRoomReadsAChunkTwice(t *testing.T) {
	repo, _, _ := twoPacks(t)
	for _, order := range orders {
		for _, memory := range []int64{1, 400_000, 64 << 20} {
			tr := newTrial(t, repo, memory, planner.Options{Order: order})
			read, totals := tr.run(t), tr.Schedule.Totals()
			if again := order == planner.Stream && memory < 1<<20; read != totals.Bytes || read > totals.NeededBytes != again || len(tr.lost) > 0 {
				t.Errorf("order %d, memory %d: read %d bytes for %+v, and lost %v", order, memory, read, totals, tr.lost)
			}
		}
	}
}

func TestDamageCostsOnlyTheChunksWithoutAGoodCopy(t *testing.T) {
	repo, first, second := twoPacks(t)
	spare := forge(t, repo, packChunks, packChunks+5)
	const stored = chunkSize + 32
	repo.Change(t, func() {
		testrepo.FlipByte(t, first, 3*stored+100)
		testrepo.Must(t, os.Remove(second))
		testrepo.FlipByte(t, spare, 100)
	})
	for _, order := range orders {
		tr := newTrial(t, repo, 400_000, planner.Options{Order: order})
		tr.run(t)
		for position := range uint32(positions) {
			chunk := position % (2 * packChunks)
			var cause *repoadapter.BlobError
			if isLost := chunk == 3 || chunk == packChunks || chunk >= packChunks+5; isLost != errors.As(tr.lost[position], &cause) {
				t.Errorf("order %d: position %d has %v", order, position, tr.lost[position])
			} else if isLost && (cause.Blob != sha256.Sum256(contentAt(position)) || chunk > packChunks && !errors.Is(cause, backend.ErrNotFound)) {
				t.Errorf("order %d: position %d is blamed on %v", order, position, cause)
			}
		}
		if len(tr.damaged) != 3 {
			t.Errorf("order %d: each of three packs should be told of once: %v", order, tr.damaged)
		}
	}
}

// memoryStage keeps what it is given.
type memoryStage struct {
	mu      sync.Mutex
	chunks  map[int][]byte
	admits  bool
	dropped []int
}

func (s *memoryStage) Read(chunk int, dst []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if copy(dst, s.chunks[chunk]) == 0 {
		return os.ErrNotExist
	}
	return nil
}

func (s *memoryStage) Drop(chunk int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.dropped = append(s.dropped, chunk)
}

func (s *memoryStage) Spill(chunk int, stored []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.chunks[chunk] = slices.Clone(stored)
}

func (s *memoryStage) Admits(int) bool                { return s.admits }
func (s *memoryStage) Offer(chunk int, stored []byte) { s.Spill(chunk, stored) }

func TestTheStageIsUsedButNotTrusted(t *testing.T) {
	repo, _, _ := twoPacks(t)
	for _, order := range orders {
		stage := &memoryStage{chunks: map[int][]byte{}, admits: true}
		filling := newTrial(t, repo, 64<<20, planner.Options{Order: order})
		filling.Stage = stage
		filling.run(t)
		// One is spoilt, one gone, and one is another chunk with a good MAC.
		stage.chunks[1][50]++
		stage.chunks[2], stage.chunks[3] = nil, stage.chunks[4]

		tr := newTrial(t, repo, 64<<20, planner.Options{Order: order, Staged: func(uint32) bool { return true }})
		tr.Stage = stage
		read := tr.run(t)
		slices.Sort(stage.dropped)
		if !slices.Equal(slices.Compact(stage.dropped), []int{1, 2, 3}) || read == 0 || read > 3*3*(chunkSize+32) || len(tr.lost)+len(tr.damaged) > 0 {
			t.Errorf("order %d: dropped %v, read %d bytes, lost %v, blamed %v", order, stage.dropped, read, tr.lost, tr.damaged)
		}
	}
}

func TestAStreamSpillsWhatCannotWait(t *testing.T) {
	repo, _, _ := twoPacks(t)
	tr := newTrial(t, repo, 400_000, planner.Options{Order: planner.Stream, Spill: 64 << 20})
	stage := &memoryStage{chunks: map[int][]byte{}}
	tr.Stage = stage
	if read := tr.run(t); read != tr.Schedule.Totals().NeededBytes || len(stage.chunks) == 0 {
		t.Errorf("read %d bytes for %+v, and spilled %d chunks", read, tr.Schedule.Totals(), len(stage.chunks))
	}
}

func TestARunEndsWithTheFirstErrorOrInterruption(t *testing.T) {
	repo, _, _ := twoPacks(t)
	errSink := errors.New("the sink failed")
	for _, order := range orders {
		for _, want := range []error{errSink, context.Canceled} {
			ctx, cancel := context.WithCancel(t.Context())
			tr := newTrial(t, repo, 1, planner.Options{Order: order})
			tr.onPut = func() error {
				if len(tr.put) == 7 && errors.Is(want, errSink) {
					return errSink
				} else if len(tr.put) == 7 {
					cancel()
				}
				return nil
			}
			if err := engine.Run(ctx, tr.Job, tr); !errors.Is(err, want) || len(tr.put) == positions {
				t.Errorf("order %d: %v after %d positions, want %v", order, err, len(tr.put), want)
			}
			cancel()
		}
	}
}

func TestAnOrderedPlanLeavesRoomToReadAhead(t *testing.T) {
	r := &recipe.Recipe{Chunks: []recipe.Chunk{{Stored: 1 << 20, Size: 2 << 20}}}
	for _, order := range orders[1:] {
		for _, total := range []int64{16 << 20, 256 << 20, 64 << 30} {
			if planned := engine.Split(total, order, r).Planned; planned < total/4 || planned > total*3/4 {
				t.Errorf("order %d: %d of %d bytes are planned", order, planned, total)
			}
		}
	}
}
