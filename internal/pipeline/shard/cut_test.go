package shard

import (
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// sizes is an index of chunks that do not compress.
type sizes []uint32

func (s sizes) Locate(b repoadapter.Blob) repoadapter.Location {
	return repoadapter.Location{Stored: s[b], Size: s[b]}
}

func (s sizes) of(content []repoadapter.Blob) (size int64) {
	for _, chunk := range content {
		size += int64(s[chunk])
	}
	return size
}

func file(content ...repoadapter.Blob) catalog.Entry {
	return catalog.Entry{Node: &repoadapter.Node{Type: repoadapter.File, Content: content, Extra: &repoadapter.Extra{}}}
}

// cutOf returns the cut as it comes back from a job directory.
func cutOf(t *testing.T, index sizes, files []catalog.Entry, count int) *Cut {
	t.Helper()
	space := scratch.New(t.TempDir(), func(warning string) { t.Error(warning) })
	defer space.Close()
	totals := catalog.Totals{Dirs: 1, Files: uint64(len(files))}
	for _, f := range files {
		totals.Bytes += uint64(index.of(f.Content()))
	}
	cutter := NewCutter(index, space, totals, count)
	for _, f := range files {
		cutter.Add(f)
	}
	stored, err := cutter.Cut().MarshalBinary()
	cut := new(Cut)
	if err != nil || cut.UnmarshalBinary(stored) != nil || cut.Count() != count {
		t.Fatalf("the cut %x does not load: %v", stored, err)
	}
	return cut
}

func TestEveryByteHasOneShardAndNoPageHasTwo(t *testing.T) {
	var splits int
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		var index sizes
		files := make([]catalog.Entry, random.IntN(30))
		for i := range files {
			content := make([]repoadapter.Blob, random.IntN(1<<random.IntN(8)))
			for j := range content {
				index = append(index, []uint32{0, 1, Alignment, 1 << 20, random.Uint32N(3 << 20)}[random.IntN(5)])
				content[j] = repoadapter.Blob(len(index) - 1 - random.IntN(2)*random.IntN(len(index)))
			}
			if files[i] = file(content...); random.IntN(4) == 0 {
				files[i] = files[random.IntN(i+1)]
			}
		}
		count := 1 + random.IntN(1<<random.IntN(7))
		cursor := cutOf(t, index, files, count).Cursor()
		for i, f := range files {
			parts, size := cursor.Next(), index.of(f.Content())
			splits += len(parts) - 1
			var at int64
			for part, span := range Spans(index, f.Content(), parts) {
				covered := span.Offset == index.of(f.Content()[:span.First]) && span.Offset <= at && span.Offset+index.of(span.Chunks) >= at+span.Bytes
				if part.From != at || at%Alignment != 0 || part.Shard < 1 || part.Shard > count || !covered || span.Bytes == 0 && size > 0 {
					t.Fatalf("seed %d: file %d of %d bytes has the parts %v, of which %v has %+v", seed, i, size, parts, part, span)
				}
				at += span.Bytes
			}
			if at != size {
				t.Fatalf("seed %d: the parts of file %d hold %d of its %d bytes", seed, i, at, size)
			}
		}
	}
	if splits < 1000 {
		t.Errorf("only %d splits were tried", splits)
	}
}

func TestFurtherNamesOfAFileWeighNothing(t *testing.T) {
	index := sizes{1000, 1000}
	files := []catalog.Entry{file(0), file(0), file(1), file(1)}
	for _, f := range files[:2] {
		f.Node.Extra.HardLink = &repoadapter.Inode{Number: 7}
	}
	space := scratch.New(t.TempDir(), nil)
	defer space.Close()
	cutter := NewCutter(index, space, catalog.Totals{Dirs: 1, Files: 4, Bytes: 4000}, 2)
	for _, f := range files {
		cutter.Add(f)
	}
	if want := (load{entries: 4, downloaded: 2000, written: 3000}); cutter.total != want {
		t.Errorf("got %v, want %v", cutter.total, want)
	}
}

func TestScatteredRepeatsCannotMakeTheCutLarge(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 0))
	index := sizes(slices.Repeat([]uint32{10 << 10}, 100_000))
	files := make([]catalog.Entry, 400_000)
	for i := range files {
		if files[i] = file(repoadapter.Blob(i)); i >= len(index) {
			files[i] = files[random.IntN(len(index))]
		}
	}
	if runs := len(cutOf(t, index, files, 8).runs); runs > 4*detoursPerDoubling {
		t.Errorf("the cut has %d runs", runs)
	}
}

func TestStoredForm(t *testing.T) {
	var cut Cut
	if err := cut.UnmarshalBinary([]byte{3, 0, 0, 2, 1, 16, 3, 0, 32, 1, 2, 0, 2}); err != nil {
		t.Fatal(err)
	}
	cursor := cut.Cursor()
	for i, want := range [][]Part{{{2, 0, End}}, {{2, 0, 1 << 20}, {3, 1 << 20, 2 << 20}, {1, 2 << 20, End}}, {{1, 0, End}}, {{2, 0, End}}, {{2, 0, End}}} {
		if diff := cmp.Diff(want, cursor.Next()); diff != "" {
			t.Errorf("entry %d: %s", i, diff)
		}
	}
	for why, data := range map[string][]byte{
		"empty":          {},
		"no runs":        {2},
		"no shards":      {0, 0, 0, 1},
		"a late start":   {2, 1, 0, 1},
		"shard 0":        {2, 0, 0, 0},
		"shard 3 of 2":   {2, 0, 0, 3},
		"cut short":      {2, 0, 0, 1, 5},
		"going back":     {2, 0, 0, 1, 0, 9, 2, 0, 8, 1},
		"a huge varint":  append([]byte{2, 0, 0, 1}, slices.Repeat([]byte{0xff}, 20)...),
		"an empty first": {2, 0, 0, 1, 0, 0, 2},
	} {
		if err := cut.UnmarshalBinary(data); err == nil {
			t.Errorf("%s: accepted", why)
		}
	}
}
