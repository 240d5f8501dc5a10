package ssd

import (
	"bytes"
	"sync"
	"testing"
)

// serve offers what is absent, and returns how many chunks then read back.
func serve(o *Ongoing, wants []Want) (staged int) {
	errand := o.Errand(wants)
	for i, w := range wants {
		if errand.Admits(i) {
			errand.Offer(i, content(w))
		}
		if got := make([]byte, w.Stored); errand.Read(i, got) == nil && bytes.Equal(got, content(w)) {
			staged++
		}
	}
	return staged
}

func TestAnOngoingRunFillsFreeRoomAndEvictsOnlyForWhatItPrefers(t *testing.T) {
	options := Options{Dir: t.TempDir(), Size: 4 << 20, Rule: Warm}
	old, many, preferred := chunks(0, 100, 10<<10), chunks(100, 600, 10<<10), chunks(700, 200, 10<<10)
	restore(t, options, old)
	s := open(t, options)
	o := s.Ongoing()
	var readers sync.WaitGroup
	for range 4 {
		readers.Go(func() { serve(o, many) })
	}
	readers.Wait()
	if kept, added := serve(o, old), serve(o, many); kept != len(old) || added < 150 || added == len(many) {
		t.Errorf("it kept %d chunks and added %d, want all %d and as many as fit", kept, added, len(old))
	}
	withinSize(t, options)

	if toFetch := o.Prefer(preferred); len(toFetch) != len(preferred) || serve(o, preferred) != len(preferred) {
		t.Errorf("room for %d of %d preferred chunks, or they do not read back", len(toFetch), len(preferred))
	}
	errand := o.Errand(preferred)
	if errand.Drop(0); errand.Has(0) {
		t.Error("a dropped chunk is still there")
	}
	check(t, s.Close())
	withinSize(t, options)
	wantHits(t, options, preferred, len(preferred)-1)
}
