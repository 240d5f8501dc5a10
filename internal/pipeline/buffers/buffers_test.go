package buffers

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"testing"
)

func TestBuffersNeverOverlapAndAllComeBack(t *testing.T) {
	const size = 8 << 20
	arena, rng := NewArena(size), rand.New(rand.NewPCG(1, 1))
	defer arena.Close()
	var held [][]byte
	release := func(i int) {
		if buf := held[i]; len(buf) > 0 && bytes.Count(buf, buf[:1]) != len(buf) {
			t.Fatal("a buffer was overwritten")
		}
		arena.Put(held[i])
		held = slices.Delete(held, i, i+1)
	}
	for step := range 3000 {
		if len(held) > rng.IntN(200) {
			release(rng.IntN(len(held)))
			continue
		}
		n := rng.IntN(1 << rng.IntN(21))
		buf := arena.Get(n)
		if copy(buf, bytes.Repeat([]byte{byte(step)}, n)) != n || cap(buf) != n {
			t.Fatalf("asked for %d bytes, got %d of %d", n, len(buf), cap(buf))
		}
		held = append(held, buf)
	}
	for len(held) > 0 {
		release(0)
	}
	if !slices.Equal(arena.free, []extent{{0, size}}) || arena.inUse.Load() != 0 {
		t.Errorf("free: %v; in use: %d", arena.free, arena.inUse.Load())
	}
}

func TestAPoolGrantsOneOversizedBuffer(t *testing.T) {
	arena := NewArena(1 << 20)
	defer arena.Close()
	pool := arena.Pool(100)
	big, ok := pool.TryGet(1000)
	if _, another := pool.TryGet(1); !ok || another {
		t.Fatalf("oversized: %v; another beside it: %v", ok, another)
	}
	pool.Put(big)
	if _, ok := pool.TryGet(100); !ok || arena.Peak() != 1000 {
		t.Errorf("after its return: %v, with a peak of %d", ok, arena.Peak())
	}
}
