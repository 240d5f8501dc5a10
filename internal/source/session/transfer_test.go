package session

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/http/httptest"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/restic-rush/restic-rush/internal/base/disk"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/source/location"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// checkingSink knows what belongs at each position.
type checkingSink struct {
	index  *repoadapter.Index
	output []repoadapter.Blob
	bad    repoadapter.Blob

	mu   sync.Mutex
	seen []uint32
}

func (s *checkingSink) note(position uint32, right bool) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.seen = append(s.seen, position); !right {
		return fmt.Errorf("position %d is wrong", position)
	}
	return nil
}

func (s *checkingSink) Put(position uint32, data []byte) error {
	return s.note(position, sha256.Sum256(data) == s.index.ID(s.output[position]))
}

func (s *checkingSink) Lose(position uint32, _ error) error {
	return s.note(position, s.output[position] == s.bad)
}

// scatteredRepo has packs of compressed and of plain chunks of many sizes. The chunk "spoilt" has no good copy.
func scatteredRepo(t *testing.T, rng *rand.Rand) *testrepo.Repo {
	t.Helper()
	repo, files := testrepo.New(t), testrepo.Files{}
	for i := range 40 {
		files[fmt.Sprint(i)] = fmt.Sprintf("%x", testrepo.Noise(byte(i), 1+rng.IntN(1<<rng.IntN(18))))
	}
	repo.Backup(t, files.Write(t, t.TempDir()))
	for pack := range 4 {
		forger := repo.Forge(t)
		if pack == 0 {
			forger.Blob("data", []byte("spoilt"))
		}
		for i := range 20 {
			forger.Blob("data", testrepo.Noise(byte(20*pack+i), 8+rng.IntN(1<<rng.IntN(20))))
		}
		if name := forger.Commit(); pack == 0 {
			repo.Change(t, func() { testrepo.FlipByte(t, filepath.Join(repo.Dir, "data", name[:2], name), 17) })
		}
	}
	return repo
}

func open(t *testing.T, o Options) (*Session, *repoadapter.Index) {
	t.Helper()
	o.NoCache, o.NoLock, o.Reporter = true, true, &progress.Silent{}
	o.Password = func(int) (string, error) { return testrepo.Password, nil }
	s, err := Open(t.Context(), o)
	testrepo.Must(t, err)
	t.Cleanup(func() { testrepo.Must(t, s.Close()) })
	ix, err := s.Index()
	testrepo.Must(t, err)
	return s, ix
}

func TestEveryPositionIsDeliveredOnce(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	repo := scatteredRepo(t, rng)
	server := httptest.NewServer(slownet.New(repo.Dir, slownet.Model{Faults: []slownet.Fault{slownet.Cut, slownet.IgnoreRange}, FaultRate: 0.02}))
	t.Cleanup(server.Close)
	stage := t.TempDir()
	for round := range 90 {
		o := Options{Repository: repo.Dir, Tuning: Tuning{Memory: 1 << rng.IntN(25)}}
		if rng.IntN(2) == 0 {
			o.Repository, o.Location = "rest:"+server.URL, location.Options{Extended: map[string]string{"rest.connections": fmt.Sprint(1 + rng.IntN(4))}}
		}
		if rng.IntN(2) == 0 {
			o.Tuning.StageDir, o.Tuning.StageSize = stage, 1<<20
		}
		if rng.IntN(2) == 0 {
			o.Tuning.Policy = planner.Policies()[rng.IntN(len(planner.Policies()))]
		}
		t.Run(fmt.Sprint(round), func(t *testing.T) { checkTransfer(t, rng, o, planner.Order(round%3)) })
	}
}

func checkTransfer(t *testing.T, rng *rand.Rand, o Options, order planner.Order) {
	s, ix := open(t, o)
	blobs := slices.Collect(ix.DataBlobs())
	slices.SortFunc(blobs, func(a, b repoadapter.Blob) int { return strings.Compare(ix.ID(a).String(), ix.ID(b).String()) })
	sink := &checkingSink{index: ix, bad: ix.Data(sha256.Sum256([]byte("spoilt")))}
	for range 150 {
		sink.output = append(sink.output, slices.Repeat([]repoadapter.Blob{blobs[rng.IntN(len(blobs))]}, 1+rng.IntN(10)/8)...)
	}
	testrepo.Must(t, s.Transfer(t.Context(), sink.output, PlanOptions{Order: order}, sink))
	if order == planner.Stream && !slices.IsSorted(sink.seen) {
		t.Errorf("out of order: %v", sink.seen)
	}
	slices.Sort(sink.seen)
	if len(sink.seen) != len(sink.output) || len(slices.Compact(sink.seen)) != len(sink.output) {
		t.Errorf("of %d positions came %v", len(sink.output), sink.seen)
	}
	if damaged := len(s.Damage()) > 0; damaged != slices.Contains(sink.output, sink.bad) {
		t.Errorf("damage: %v", s.Damage())
	}
	const floor = 5 << 19 // five of the largest chunks
	if peak := s.Stats().PeakBuffers; peak > max(o.Tuning.Memory, floor) {
		t.Errorf("held %d bytes with a budget of %d", peak, o.Tuning.Memory)
	}
}

// placedSink would write its positions end to end. It counts the large chunks that need no copy for that.
type placedSink struct {
	checkingSink
	offsets []int64
	inPlace atomic.Int32
}

func (s *placedSink) Offset(position uint32) int64 { return s.offsets[position] }

func (s *placedSink) Put(position uint32, data []byte) error {
	if len(data) >= 512<<10 && disk.Skew(data, s.offsets[position]) == 0 {
		s.inPlace.Add(1)
	}
	return s.checkingSink.Put(position, data)
}

func TestLargeChunksLieAsTheyWillInTheirFile(t *testing.T) {
	repo := scatteredRepo(t, rand.New(rand.NewPCG(3, 4)))
	repo.Backup(t, testrepo.Files{"large": string(testrepo.Noise(200, 16<<20))}.Write(t, t.TempDir()))
	for _, memory := range []int64{1, 2 << 20, 64 << 20} {
		for _, order := range []planner.Order{planner.AnyOrder, planner.Sequential, planner.Stream} {
			s, ix := open(t, Options{Repository: repo.Dir, Tuning: Tuning{Memory: memory}})
			sink, large := &placedSink{offsets: []int64{0}}, int32(0)
			sink.index, sink.bad, sink.output = ix, ix.Data(sha256.Sum256([]byte("spoilt"))), slices.Collect(ix.DataBlobs())
			for i, blob := range sink.output {
				size := int64(ix.Locate(blob).Size)
				if sink.offsets = append(sink.offsets, sink.offsets[i]+size); size >= 512<<10 {
					large++
				}
			}
			testrepo.Must(t, s.Transfer(t.Context(), sink.output, PlanOptions{Order: order}, sink))
			slices.Sort(sink.seen)
			if len(sink.seen) != len(sink.output) || len(slices.Compact(sink.seen)) != len(sink.output) || sink.inPlace.Load() != large {
				t.Errorf("%d bytes, order %d: %d of %d large chunks lay right, and these came: %v", memory, order, sink.inPlace.Load(), large, sink.seen)
			}
		}
	}
}

func TestRepeatedLargeChunksReachEveryPlace(t *testing.T) {
	repo := scatteredRepo(t, rand.New(rand.NewPCG(3, 4)))
	repo.Backup(t, testrepo.Files{"large": string(testrepo.Noise(201, 6<<20))}.Write(t, t.TempDir()))
	for _, order := range []planner.Order{planner.AnyOrder, planner.Sequential, planner.Stream} {
		s, ix := open(t, Options{Repository: repo.Dir, Tuning: Tuning{Memory: 4 << 20}})
		sink := &placedSink{offsets: []int64{0}}
		sink.index, sink.bad, sink.output = ix, ix.Data(sha256.Sum256([]byte("spoilt"))), slices.Repeat(slices.Collect(ix.DataBlobs()), 3)
		for i, blob := range sink.output {
			sink.offsets = append(sink.offsets, sink.offsets[i]+int64(ix.Locate(blob).Size))
		}
		testrepo.Must(t, s.Transfer(t.Context(), sink.output, PlanOptions{Order: order}, sink))
		slices.Sort(sink.seen)
		if len(sink.seen) != len(sink.output) || len(slices.Compact(sink.seen)) != len(sink.output) {
			t.Errorf("order %d: of %d positions these came: %v", order, len(sink.output), sink.seen)
		}
	}
}

type failingSink struct{ checkingSink }

var errSink = errors.New("the sink failed")

func (*failingSink) Put(uint32, []byte) error { return errSink }

func TestASinkErrorEndsTheTransfer(t *testing.T) {
	s, ix := open(t, Options{Repository: scatteredRepo(t, rand.New(rand.NewPCG(1, 3))).Dir, Tuning: Tuning{Memory: 1}})
	output := slices.Collect(ix.DataBlobs())
	for _, order := range []planner.Order{planner.AnyOrder, planner.Sequential, planner.Stream} {
		sink := &failingSink{checkingSink{output: output, bad: ix.Data(sha256.Sum256([]byte("spoilt")))}}
		if err := s.Transfer(t.Context(), output, PlanOptions{Order: order}, sink); !errors.Is(err, errSink) {
			t.Errorf("order %d: %v", order, err)
		}
	}
}
