package trace_test

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/fstest"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"golang.org/x/text/encoding/unicode"

	"github.com/restic-rush/restic-rush/benchmarks/trace"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

const sample = `restic-rush trace 1
container 100
chunk 0 0 40 90
chunk 0 50 50 50
use 0 2
use 0 1
`

var sampleRecipe = &recipe.Recipe{
	Containers: []uint32{100},
	Chunks:     []recipe.Chunk{{Stored: 40, Size: 90}, {Offset: 50, Stored: 50, Size: 50}},
	Refs:       []uint32{0, 1, 0},
}

func TestFormat(t *testing.T) {
	if got := string(trace.Format(sampleRecipe)); got != sample {
		t.Errorf("got %q", got)
	}
}

func TestReadAcceptsTextAsPeopleSaveIt(t *testing.T) {
	crlf := strings.ReplaceAll(sample, "\n", "\r\n")
	utf16, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(crlf)
	if err != nil {
		t.Fatal(err)
	}
	for name, text := range map[string]string{
		"plain": sample, "BOM": "\ufeff" + sample, "CRLF": crlf, "UTF-16": utf16,
		"CR":       strings.ReplaceAll(sample, "\n", "\r"),
		"comments": strings.TrimSpace(strings.ReplaceAll(sample, "\n", " \n\n # a note\n\t")),
	} {
		file := filepath.Join(t.TempDir(), "trace")
		if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := trace.Read(file); err != nil || !cmp.Equal(got, sampleRecipe) {
			t.Errorf("%s: got %v, %v", name, got, err)
		}
	}
}

var faulty = map[string]string{
	"":                         "first line",
	"restic-rush trace 2\n":    `version "2"`,
	sample + "uses 0 1":        "line 7: expected",
	sample + "use 0":           "line 7: expected",
	sample + "chunk 0 0 1 1 1": "line 7: expected",
	sample + "use 0 -1":        `"-1" is not a whole number`,
	sample + "use \x1b[2J 1":   `"\x1b[2J" is not a whole number`,
	sample + "use 1 2":         "chunk 2 is not defined",
	sample + "chunk 1 0 1 1":   "container 1 is not defined",
	sample + "chunk 0 0 1 1":   "chunk 2 is never used",

	sample + "use 4294967295 1":       "chunk 4294967295 is not defined",
	sample + "chunk 0 4294967295 2 1": "past the end",
}

func TestFaultsAreNamed(t *testing.T) {
	for text, want := range faulty {
		if _, err := trace.Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestTooLongAnOutputIsRefused(t *testing.T) {
	const chunks = 10_000
	text := sample + strings.Repeat("chunk 0 0 1 1\n", chunks) + strings.Repeat("use 2 10000\n", trace.MaxPositions/chunks)
	if _, err := trace.Parse(text); err == nil || !strings.Contains(err.Error(), "more than 50000000 chunks") {
		t.Errorf("got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(sample)
	for text := range faulty {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		r, err := trace.Parse(text)
		if err != nil {
			return
		}
		if again, err := trace.Parse(string(trace.Format(r))); err != nil || !cmp.Equal(r, again, cmpopts.EquateEmpty()) {
			t.Fatalf("%v came back as %v, %v", r, again, err)
		}
		if _, err := planner.Plan(r, planner.Options{Order: planner.Stream, Memory: 64}); err != nil {
			t.Fatal(err)
		}
	})
}

func TestHistory(t *testing.T) {
	const files, fileSize = 100, 60_000
	tree, random := fstest.MapFS{}, rand.NewChaCha8([32]byte{})
	for i := range files {
		data := make([]byte, fileSize)
		_, _ = random.Read(data)
		tree[fmt.Sprint("dir/", i)] = &fstest.MapFile{Data: data}
	}
	history := func() []*recipe.Recipe {
		versions, err := trace.History([]fs.FS{tree, tree}, 3, trace.HighChurn, 1)
		if err != nil || len(versions) != 3 {
			t.Fatalf("got %d versions, %v", len(versions), err)
		}
		return versions
	}
	versions := history()
	if !cmp.Equal(versions, history()) {
		t.Error("the same seed gave another history")
	}
	first, last := versions[0], versions[2]
	if len(first.Containers) != 2 || first.Containers[0]+first.Containers[1] != files*fileSize || slices.Max(first.Containers) > 4<<20 {
		t.Errorf("the files, given twice, were stored in containers of %v", first.Containers)
	}
	if mean := files * fileSize / len(first.Chunks); mean < 4<<10 || mean > 8<<10 || len(first.Refs) != 2*len(first.Chunks) {
		t.Errorf("%d uses of %d chunks, of %d bytes on average", len(first.Refs), len(first.Chunks), mean)
	}
	if len(last.Containers) != 4 {
		t.Errorf("each later version should add one container, but the last needs %v", last.Containers)
	}
	if again, err := trace.Parse(string(trace.Format(last))); err != nil || !cmp.Equal(last, again) {
		t.Errorf("the last version does not survive as a file: %v", err)
	}
	if _, err := trace.History([]fs.FS{fstest.MapFS{}}, 1, trace.LowChurn, 1); err == nil {
		t.Error("a history was made of no files")
	}
}
