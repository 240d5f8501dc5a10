package ssd

import (
	"slices"
	"sync"
	"testing"
	"time"
)

func TestTwoRunsShareTheRoom(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 4 << 20}
	old, mine, theirs := chunks(0, 20, 40<<10), chunks(100, 20, 40<<10), chunks(200, 2000, 4000)
	restore(t, o, old)
	s := open(t, o)
	wants := slices.Concat(old, mine)
	b := s.Expect(wants)

	wantHits(t, o, old, len(old))
	restore(t, o, theirs) // worth more than anything else here
	if got := consume(b, wants); got != (outcome{hits: len(old)}) {
		t.Errorf("the first run got %+v", got)
	}
	check(t, s.Close())
	withinSize(t, o)
	if gotMine, gotTheirs := staged(t, o, mine), staged(t, o, theirs); gotMine != len(mine) || gotTheirs < 300 {
		t.Errorf("staged %d chunks of the first run and %d of the second", gotMine, gotTheirs)
	}
}

func TestLaterBatchLeavesEarlierHits(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 4 << 20}
	first, later := chunks(0, 10, 200<<10), chunks(200, 2000, 4000)
	restore(t, o, chunks(0, 20, 200<<10))
	s := open(t, o)
	b := s.Expect(first)
	consume(s.Expect(later), later)
	if got := consume(b, first); got != (outcome{hits: 10}) {
		t.Errorf("the first batch got %+v", got)
	}
	check(t, s.Close())
	withinSize(t, o)
	if got := staged(t, o, later); got < 300 {
		t.Errorf("the later batch staged only %d chunks", got)
	}
}

func TestStuckLockStillGivesHits(t *testing.T) {
	var w warnings
	o := Options{Dir: t.TempDir(), Size: 1 << 20, Warn: w.add}
	wants := chunks(0, 10, 1000)
	restore(t, o, wants[:5])
	marker, err := open(t, o).lock()
	check(t, err)
	defer func() { check(t, marker.Close()) }()
	s := open(t, o)
	s.patience = time.Millisecond
	b := s.Expect(wants)
	if got := consume(b, wants); got != (outcome{hits: 5}) || b.Admits(9) || w.count(cannotWrite) != 1 {
		t.Errorf("got %+v with warnings %q", got, w.list)
	}
	check(t, s.Close())
}

func TestBatchFromManyGoroutines(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 16 << 20}
	wants := slices.Concat(chunks(0, 800, 3000), chunks(800, 16, 200<<10))
	restore(t, o, wants[:200])
	s := open(t, o)
	b := s.Expect(wants)
	var wg sync.WaitGroup
	for worker := range 8 {
		wg.Go(func() {
			for i := worker; i < len(wants); i += 8 {
				b.Spill(i, content(wants[i]))
				if i%7 == 0 {
					b.Drop(i)
					b.Offer(i, content(wants[i]))
				}
				if !reads(b, i, wants[i]) {
					t.Errorf("chunk %d does not read back", i)
				}
			}
		})
	}
	wg.Wait()
	check(t, s.Close())
	wantHits(t, o, wants, len(wants))
}
