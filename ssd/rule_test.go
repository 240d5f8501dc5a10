package ssd

import (
	"slices"
	"testing"
)

func TestEverythingIsAdmittedWhileThereIsRoom(t *testing.T) {
	var w warnings
	o := Options{Dir: t.TempDir(), Size: 8 << 20, Warn: w.add}
	wants := slices.Concat(chunks(0, 500, 900), chunks(500, 10, 600<<10), chunks(600, 1, 0))
	wantHits(t, o, wants, 0)
	wantHits(t, o, wants, len(wants))
	if len(w.list) > 0 {
		t.Errorf("warnings: %q", w.list)
	}
}

func TestSnapshotLargerThanTheStage(t *testing.T) {
	for rule, hits := range map[Rule][2]int{SAR: {75, 100}, LRU: {0, 0}} {
		o := Options{Dir: t.TempDir(), Size: 4 << 20, Rule: rule}
		wants := chunks(0, 400, 40<<10)
		restore(t, o, wants)
		for night := range 5 {
			wants[night*37] = chunk(1000+night, 40<<10)
			if got := restore(t, o, wants); got.hits < hits[0] || got.hits > hits[1] || got.bad > 0 {
				t.Errorf("rule %d, night %d: %+v, want hits within %v", rule, night, got, hits)
			}
			withinSize(t, o)
		}
	}
}

// staged reports how many of wants the stage has, without counting a use.
func staged(t *testing.T, o Options, wants []Want) (n int) {
	t.Helper()
	index := newWantIndex(wants)
	s := open(t, o)
	_, _, err := s.Verify(t.Context(), func(id ID, _ []byte) bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		if index.find(&id) != noWant {
			n++
		}
		return true
	})
	check(t, err)
	check(t, s.Close())
	return n
}

func with(wants []Want, change func(*Want)) []Want {
	for i := range wants {
		change(&wants[i])
	}
	return wants
}

func TestWhatWinsWhenRoomIsShort(t *testing.T) {
	inRange := func(w *Want) { w.Run = 8 << 20 }
	for name, better := range map[string][]Want{
		"small":      with(chunks(100, 50, 20<<10), inRange),
		"scattered":  chunks(100, 5, 200<<10),
		"referenced": with(chunks(100, 5, 200<<10), func(w *Want) { w.Run, w.Refs = 8<<20, 5 }),
	} {
		t.Run(name, func(t *testing.T) {
			o := Options{Dir: t.TempDir(), Size: 4 << 20}
			plain := with(chunks(0, 40, 200<<10), inRange)
			restore(t, o, slices.Concat(plain[:20], better, plain[20:]))
			wantHits(t, o, better, len(better))
		})
	}
}

func TestScatteredChunksDisplaceLargeOnesThatAreStillNeeded(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 4 << 20}
	large, small := with(chunks(0, 40, 200<<10), func(w *Want) { w.Run = 8 << 20 }), chunks(100, 200, 5000)
	restore(t, o, large)
	if got := restore(t, o, slices.Concat(large, small)); got.hits < 8 {
		t.Errorf("%d large chunks stayed, want at least 8", got.hits)
	}
	wantHits(t, o, small, len(small))
}

func TestUseAcrossRunsAndRecencyCount(t *testing.T) {
	a, b := chunks(0, 30, 40<<10), chunks(100, 30, 40<<10)
	for name, runs := range map[string][][]Want{
		"more uses":   {a, a, a, slices.Concat(b, a)},
		"more recent": {slices.Concat(b, a), b, a, chunks(500, 1, 10), chunks(501, 1, 10)},
	} {
		o := Options{Dir: t.TempDir(), Size: 4 << 20}
		for _, wants := range runs {
			restore(t, o, wants)
		}
		restore(t, o, chunks(1000, 320, 5000))
		if gotA, gotB := staged(t, o, a), staged(t, o, b); gotA != len(a) || gotB == len(b) {
			t.Errorf("%s: %d of the better chunks stayed and %d of the others, of 30 each", name, gotA, gotB)
		}
	}
}

func TestChunksThatNoRunNeedsGiveWay(t *testing.T) {
	for rule, runs := range map[Rule]int{SAR: 8, Warm: 1} {
		o := Options{Dir: t.TempDir(), Size: 4 << 20, Rule: rule}
		restore(t, o, chunks(0, 400, 20<<10))
		next := chunks(1000, 30, 100<<10)
		for range runs {
			restore(t, o, next)
		}
		wantHits(t, o, next, len(next))
	}
}

func TestLRUKeepsWhatWasUsedLast(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 4 << 20, Rule: LRU}
	wants := chunks(0, 400, 40<<10)
	restore(t, o, wants)
	wantHits(t, o, wants[340:], 60)
	wantHits(t, o, wants[:40], 0)
	wantHits(t, o, wants[:40], 40)
	wantHits(t, o, wants[370:], 30)
}

func TestFullStageWarnsOnce(t *testing.T) {
	var w warnings
	s := open(t, Options{Dir: t.TempDir(), Size: 1 << 20, Warn: w.add})
	s.Expect(chunks(0, 100, 40<<10))
	s.Expect(chunks(100, 100, 40<<10))
	check(t, s.Close())
	if len(w.list) != 1 || w.count(full) != 1 {
		t.Errorf("warnings: %q", w.list)
	}
}
