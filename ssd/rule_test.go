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
