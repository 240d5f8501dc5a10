package ssd

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func TestOpenRefusesWhatIsNotItsOwn(t *testing.T) {
	newer := header{size: 1 << 20}.encode(markerMagic)
	le.PutUint32(newer[8:], formatVersion+1)
	seal((*record)(newer))
	for name, data := range map[string][]byte{"notes.txt": []byte("mine"), ".hidden": nil, markerName: newer} {
		dir := t.TempDir()
		path := filepath.Join(dir, name)
		check(t, os.WriteFile(path, data, 0o600))
		for _, o := range []Options{{Dir: dir, Size: 1 << 20}, {Dir: dir}, {Dir: path, Size: 1 << 20}} {
			if _, err := Open(o); !errors.Is(err, ErrForeign) {
				t.Errorf("%s: Open(%+v) = %v, want ErrForeign", name, o, err)
			}
		}
		if _, err := Inspect(dir); !errors.Is(err, ErrForeign) {
			t.Errorf("%s: Inspect = %v, want ErrForeign", name, err)
		}
		names, _ := os.ReadDir(dir)
		if after, _ := os.ReadFile(path); len(names) != 1 || !slices.Equal(after, data) {
			t.Errorf("%s: the directory was changed", name)
		}
	}
}

func TestOpenToleratesLostAndFound(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 1 << 20}
	check(t, os.Mkdir(filepath.Join(o.Dir, "lost+found"), 0o700))
	restore(t, o, chunks(0, 3, 100))
	wantHits(t, o, chunks(0, 3, 100), 3)
}

func TestSizeIsRemembered(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "new", "stage")
	for _, size := range []int64{0, -1, MinSize - 1} {
		if _, err := Open(Options{Dir: dir, Size: size}); !errors.Is(err, ErrSize) {
			t.Errorf("size %d: %v, want ErrSize", size, err)
		}
	}
	if _, err := Inspect(dir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("Inspect after refusals: %v", err)
	}
	for _, size := range []int64{8 << 20, 1 << 20} {
		restore(t, Options{Dir: dir, Size: size}, chunks(0, 100, 40<<10))
		restore(t, Options{Dir: dir}, chunks(0, 400, 40<<10))
		withinSize(t, Options{Dir: dir, Size: size})
		if status, err := Inspect(dir); err != nil || status.Size != size || status.Used < size/2 {
			t.Errorf("size %d: %+v, %v", size, status, err)
		}
	}
}

func TestRepositoriesAreApartAndShareTheSize(t *testing.T) {
	a := Options{Dir: t.TempDir(), Size: 4 << 20, Repository: ID{1}}
	b := a
	b.Repository = ID{2}
	wants := chunks(0, 30, 40<<10)
	wantHits(t, a, wants, 0)
	if open(t, a).Empty() || !open(t, b).Empty() {
		t.Error("Empty does not tell the repositories apart")
	}
	wantHits(t, b, wants, 0)
	wantHits(t, a, wants, 30)
	for range 3 {
		restore(t, b, chunks(100, 1000, 8000))
		withinSize(t, b)
	}
	if status, err := Inspect(a.Dir); err != nil || len(status.Repositories) != 1 {
		t.Errorf("the idle repository did not give way: %+v, %v", status, err)
	}
}

func TestAnotherStoredLengthIsAMiss(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 1 << 20}
	restore(t, o, chunks(0, 3, 100))
	wantHits(t, o, chunks(0, 3, 90), 0)
	wantHits(t, o, chunks(0, 3, 90), 3)
}

func TestDroppedChunksAreReplaced(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 8 << 20}
	wants := []Want{chunk(0, 100), chunk(1, 300<<10), chunk(2, 100)}
	s := open(t, o)
	b := s.Expect(wants)
	for i, w := range wants {
		b.Offer(i, make([]byte, w.Stored))
		b.Drop(i)
		if b.Read(i, make([]byte, w.Stored)) == nil {
			t.Errorf("chunk %d can be read after Drop", i)
		}
	}
	consume(b, wants[:2])
	if added, err := b.Flush(); err != nil || added != (Tally{Chunks: 2, Bytes: 100 + 300<<10}) {
		t.Errorf("added %+v, %v", added, err)
	}
	check(t, s.Close())
	wantHits(t, o, wants, 2)
}

func TestBytesOfTheWrongLengthAreRefused(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 1 << 20}
	wants := chunks(0, 2, 100)
	s := open(t, o)
	b := s.Expect(wants)
	b.Offer(0, content(wants[0]))
	b.Offer(1, make([]byte, 101))
	if b.Read(0, make([]byte, 99)) == nil {
		t.Error("a short buffer was filled")
	}
	check(t, s.Close())
	wantHits(t, o, wants, 1)
}

func TestMoreSegmentsThanOpenFiles(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 64 << 20}
	wants := chunks(0, maxOpenFiles+5, 100)
	s := open(t, o)
	for i := range wants {
		consume(s.Expect(wants[i:i+1]), wants[i:i+1])
	}
	check(t, s.Close())
	wantHits(t, o, wants, len(wants))
}

func TestOtherFilesCountAndStay(t *testing.T) {
	o := Options{Dir: t.TempDir(), Size: 2 << 20}
	restore(t, o, chunks(0, 1, 100))
	path := filepath.Join(filepath.Dir(glob(t, o.Dir, dataSuffix)[0]), "mine.seg")
	check(t, os.WriteFile(path, make([]byte, 1<<20), 0o600))
	restore(t, o, chunks(0, 100, 40<<10))
	withinSize(t, o)
	_, err := os.Stat(path)
	check(t, err)
}

func TestFormatOneStaysReadable(t *testing.T) {
	var w warnings
	o := Options{Dir: t.TempDir(), Repository: ID{1}, Warn: w.add}
	check(t, os.CopyFS(o.Dir, os.DirFS("testdata/format1")))
	status, err := Inspect(o.Dir)
	check(t, err)
	if got := status.Repositories[o.Repository]; status.Size != 1<<20 || got != (Tally{Chunks: 4, Bytes: 1200}) {
		t.Errorf("status: %+v", status)
	}
	wants := chunks(0, 5, 300) // the third was dropped
	wantHits(t, o, wants, 4)
	wantHits(t, o, wants, 5)
	if len(w.list) > 0 {
		t.Errorf("warnings: %s", strings.Join(w.list, "\n"))
	}
}

func BenchmarkExpectMillion(b *testing.B) {
	o := Options{Dir: b.TempDir(), Size: 1 << 30}
	wants := chunks(0, 1<<20, 40)
	restore(b, o, wants)
	for name, wants := range map[string][]Want{"one": wants[:1], "all": wants} {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				s := open(b, o)
				if !s.Expect(wants).Has(0) {
					b.Fatal("no hit")
				}
				check(b, s.Close())
			}
		})
	}
}
