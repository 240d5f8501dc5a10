package ssd

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"testing"
)

func TestVerifyDropsBadChunks(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 1 << 20}
	wants := chunks(0, 10, 1000)
	restore(t, o, wants)
	restore(t, Options{Dir: o.Dir, Repository: ID{1}}, chunks(50, 3, 10))
	flipByte(t, glob(t, o.Dir, dataSuffix)[0], 100)
	flipByte(t, glob(t, o.Dir, mapSuffix)[0], 5*recordSize)
	good := func(id ID, stored []byte) bool { return bytes.Equal(stored, content(Want{ID: id, Stored: 1000})) }
	s := open(t, o)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	for _, wantBad := range []int64{2, 0} {
		passed, bad, err := s.Verify(t.Context(), good)
		if err != nil || passed != (Tally{Chunks: 8, Bytes: 8000}) || bad != wantBad {
			t.Errorf("passed %+v, %d bad, want %d; %v", passed, bad, wantBad, err)
		}
	}
	if _, _, err := s.Verify(cancelled, good); !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled: %v", err)
	}
	check(t, s.Close())
	wantHits(t, o, wants, 8)
}

func prune(t *testing.T, o Options, keep []Want) (Tally, error) {
	t.Helper()
	s := open(t, o)
	defer func() { check(t, s.Close()) }()
	index := newWantIndex(keep)
	return s.Prune(func(id ID, _ uint32) bool { return index.find(&id) != noWant })
}

func TestPruneFreesRoom(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 8 << 20}
	other := Options{Dir: o.Dir, Repository: ID{1}}
	wants := chunks(0, 100, 40<<10)
	restore(t, o, wants)
	restore(t, other, wants[:3])
	var keep []Want
	for i := 0; i < len(wants); i += 4 {
		keep = append(keep, wants[i])
	}
	// Two runs at once stage the same chunk twice.
	twice, s := chunks(200, 1, 40<<10), open(t, o)
	b := s.Expect(twice)
	restore(t, o, twice)
	consume(b, twice)
	keep = append(keep, twice...)
	if _, err := prune(t, o, keep); err == nil {
		t.Error("pruned a stage in use")
	}
	check(t, s.Close())

	removed, err := prune(t, o, keep)
	if err != nil || removed != (Tally{Chunks: 76, Bytes: 76 * 40 << 10}) {
		t.Errorf("removed %+v, %v", removed, err)
	}
	withinSize(t, Options{Dir: o.Dir, Size: 1300 << 10})
	wantHits(t, o, keep, len(keep))
	wantHits(t, other, wants[:3], 3)
}

func TestPruneShrinksToTheBestChunks(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 64 << 20}
	small := chunks(1000, 100, 3000)
	wants := slices.Concat(chunks(0, 50, 100<<10), small, chunks(50, 50, 100<<10))
	restore(t, o, wants)
	o.Size = 2 << 20
	removed, err := prune(t, o, wants)
	if err != nil || removed.Chunks < 83 || removed.Chunks > 90 {
		t.Errorf("removed %+v, %v", removed, err)
	}
	withinSize(t, o)
	wantHits(t, o, small, len(small))
}
