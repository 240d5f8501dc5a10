package ssd

import (
	"os"
	"path/filepath"
	"testing"
)

func TestDamageCostsOnlyWhatItTouches(t *testing.T) {
	truncate := func(size int64) func(*testing.T, string) {
		return func(t *testing.T, path string) { check(t, os.Truncate(path, size)) }
	}
	flip := func(at int) func(*testing.T, string) {
		return func(t *testing.T, path string) { flipByte(t, path, at) }
	}
	remove := func(t *testing.T, path string) { check(t, os.Remove(path)) }
	for _, c := range []struct {
		name, suffix string
		harm         func(*testing.T, string)
		want         outcome
		warnings     int
	}{
		{"chunk", dataSuffix, flip(2500), outcome{hits: 9, bad: 1}, 1},
		{"segment header", dataSuffix, flip(9), outcome{}, 1},
		{"short segment", dataSuffix, truncate(4500), outcome{hits: 4}, 1},
		{"empty segment", dataSuffix, truncate(0), outcome{}, 1},
		{"no segment", dataSuffix, remove, outcome{}, 1},
		{"entry", mapSuffix, flip(3*recordSize + 33), outcome{hits: 9}, 1},
		{"map header", mapSuffix, flip(0), outcome{}, 1},
		// A kill leaves these too, so they are no cause for a warning.
		{"short map", mapSuffix, truncate(4*recordSize + 5), outcome{hits: 3}, 0},
		{"no map", mapSuffix, remove, outcome{}, 0},
	} {
		t.Run(c.name, func(t *testing.T) {
			var w warnings
			o := Options{Dir: t.TempDir(), Size: 1 << 20, Warn: w.add}
			wants := chunks(0, 10, 1000)
			restore(t, o, wants)
			c.harm(t, glob(t, o.Dir, c.suffix)[0])
			if got := restore(t, o, wants); got != c.want {
				t.Errorf("got %+v, want %+v", got, c.want)
			}
			wantHits(t, o, wants, 10)
			if len(w.list) != c.warnings || w.count(damaged) != c.warnings {
				t.Errorf("warnings over both runs: %q", w.list)
			}
		})
	}
}

func TestDamagedMarkerLosesNoChunk(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 1 << 20}
	wants := chunks(0, 10, 1000)
	restore(t, o, wants)
	marker := filepath.Join(o.Dir, markerName)
	for at := range recordSize {
		flipByte(t, marker, at)
		wantHits(t, o, wants, 10)
	}
	check(t, os.Truncate(marker, 0))
	wantHits(t, o, wants, 10)
	wantHits(t, Options{Dir: o.Dir}, wants, 10)
}

func TestStageThatVanishesOnlyWarns(t *testing.T) {
	var w warnings
	o := Options{Dir: filepath.Join(t.TempDir(), "stage"), Size: 1 << 20, Warn: w.add}
	s := open(t, o)
	check(t, os.RemoveAll(o.Dir))
	wants := chunks(0, 10, 1000)
	b := s.Expect(wants)
	b.Spill(0, content(wants[0]))
	if consume(b, wants) != (outcome{}) || b.Admits(1) || b.SpillRoom() != 0 || reads(b, 0, wants[0]) {
		t.Error("the batch claims to keep something")
	}
	check(t, s.Close())
	if w.count(cannotWrite) != 1 {
		t.Errorf("warnings: %q", w.list)
	}
}

func FuzzHeader(f *testing.F) {
	for _, magic := range []string{markerMagic, segmentMagic, mapMagic} {
		f.Add(header{size: 1 << 20, runs: 7}.encode(magic))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) >= recordSize {
			seal((*record)(data)) // or the fuzzer would never get past the checksum
		}
		for _, magic := range []string{markerMagic, segmentMagic, mapMagic} {
			if h, err := parseHeader(data, magic); err == nil && string(h.encode(magic)[:24]) != string(data[:24]) {
				t.Errorf("%x parsed as %+v", data, h)
			}
		}
	})
}

// FuzzSegment gives a run any segment and map. Whatever they hold, what the
// batch has is readable, and the next run finds every chunk.
func FuzzSegment(f *testing.F) {
	for _, path := range glob(f, "testdata/format1", dataSuffix) {
		data, err := os.ReadFile(path)
		check(f, err)
		entries, err := os.ReadFile(path[:len(path)-len(dataSuffix)] + mapSuffix)
		check(f, err)
		f.Add(data, entries, true)
		f.Add(data[:400], entries[:150], false)
	}
	f.Fuzz(func(t *testing.T, data, entries []byte, reseal bool) {
		for at := 0; reseal && at+recordSize <= len(entries); at += recordSize {
			seal((*record)(entries[at:]))
		}
		o := Options{Dir: t.TempDir(), Size: 4 << 20}
		s := open(t, o)
		check(t, s.makeHome())
		seg := segment(filepath.Join(s.home, "0123456789abcdef-000001"))
		check(t, os.WriteFile(seg.dataPath(), data, 0o600))
		check(t, os.WriteFile(seg.mapPath(), entries, 0o600))
		wants := chunks(0, 5, 300)
		b := s.Expect(wants)
		for i := range wants {
			if b.Has(i) {
				check(t, b.Read(i, make([]byte, 300)))
			}
		}
		consume(b, wants)
		check(t, s.Close())
		if got := restore(t, o, wants); got.hits+got.bad != len(wants) {
			t.Errorf("second run: %+v", got)
		}
	})
}
