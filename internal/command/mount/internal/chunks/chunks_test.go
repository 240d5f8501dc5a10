package chunks

import (
	"bytes"
	"context"
	"math/rand/v2"
	"sync"
	"testing"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/origin"
	"github.com/restic-rush/restic-rush/internal/pipeline/buffers"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const size = 64 << 10

type fetcherFunc func(context.Context, []repoadapter.ID, origin.Receiver)

func (f fetcherFunc) Fetch(ctx context.Context, ids []repoadapter.ID, _ origin.Means, to origin.Receiver) {
	f(ctx, ids, to)
}

func content(id repoadapter.ID) []byte { return bytes.Repeat(id[:1], size) }

func deliver(_ context.Context, ids []repoadapter.ID, to origin.Receiver) {
	for i, id := range ids {
		to.Put(i, content(id))
	}
}

func refs(numbers ...byte) (list []Ref) {
	for _, n := range numbers {
		list = append(list, Ref{ID: repoadapter.ID{n, 1}, Size: size})
	}
	return list
}

func newStore(t *testing.T, from fetcherFunc) *Store {
	ctx, stop := context.WithCancel(t.Context())
	arena := buffers.NewArena(64 * size)
	s, err := New(ctx, from, arena, Memory{Chunks: 10 * size, Waited: 8 * size, Ahead: 2 * size, Fetches: 1})
	testrepo.Must(t, err)
	t.Cleanup(func() {
		stop()
		s.Close()
		arena.Close()
	})
	return s
}

func TestHeldChunksStayRightAndMemoryComesBack(t *testing.T) {
	s := newStore(t, deliver)
	var holders sync.WaitGroup
	for seed := range uint64(8) {
		holders.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 300 {
				wanted := refs(byte(random.IntN(60)), byte(random.IntN(60)))
				wanted[0].Fleeting = true
				held := s.hold(wanted, random.IntN(2) == 0)
				for _, c := range held[:random.IntN(3)] {
					<-c.Ready()
					if data, err := c.Data(); err != nil || !bytes.Equal(data, content(c.ID)) {
						t.Errorf("chunk %d is wrong (error: %v)", c.ID[0], err)
					}
				}
				s.Release(held...)
			}
		})
	}
	holders.Wait()
	s.fetches.Wait()
	s.cache.Wait()
	if s.uncached != 0 || len(s.chunks) == 0 || len(s.chunks) > 10 {
		t.Errorf("%d bytes are still held and %d chunks kept, want none and 1 to 10", s.uncached, len(s.chunks))
	}
}

func TestAReaderOvertakesGuessesAndTheyCanBeCancelled(t *testing.T) {
	stuck, cancelled := make(chan struct{}), make(chan struct{})
	s := newStore(t, func(ctx context.Context, ids []repoadapter.ID, to origin.Receiver) {
		if ids[0][0] != 1 {
			deliver(ctx, ids, to)
			return
		}
		close(stuck)
		<-ctx.Done()
		close(cancelled)
	})
	first := s.HoldAhead(refs(1))
	<-stuck
	second := s.HoldAhead(refs(2, 3))
	<-s.Hold(refs(2))[0].Ready()
	select {
	case <-second[1].Ready():
		t.Error("a guess ran beyond its memory")
	default:
	}
	s.Release(first...)
	<-cancelled
	<-second[1].Ready()
}

func TestAFleetingChunkIsKeptOnceItRecurs(t *testing.T) {
	fetches := 0
	s := newStore(t, func(ctx context.Context, ids []repoadapter.ID, to origin.Receiver) {
		fetches++
		deliver(ctx, ids, to)
	})
	wanted := refs(1)
	wanted[0].Fleeting = true
	for range 4 {
		held := s.Hold(wanted)
		<-held[0].Ready()
		s.Release(held...)
	}
	if fetches != 2 {
		t.Errorf("%d fetches, want 2", fetches)
	}
}
