package repoadapter

import (
	"encoding/binary"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// placesOf lists every copy of every blob, in a form that does not depend on the index.
func placesOf(ix *Index) (places []string) {
	for _, tree := range []bool{false, true} {
		for b := range ix.distinct(tree) {
			for l := range ix.Copies(b) {
				places = append(places, fmt.Sprint(ix.ID(b), tree, ix.Pack(l.Pack).ID, l.Offset, l.Stored, l.Size, l.Compressed))
			}
		}
	}
	slices.Sort(places)
	return places
}

func TestHeadersTellWhatResticsIndexTells(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{}
	for i := range 1000 { // More than the first read of a header holds.
		files[fmt.Sprint("d", i%7, "/f", i)] = strings.Repeat(fmt.Sprint(i, " "), i%50+1)
	}
	source := files.Write(t, t.TempDir())
	for _, format := range []string{"1", "2"} {
		repo := testrepo.NewFormat(t, format)
		repo.Backup(t, source)
		healthy := loadIndex(t, open(t, repo))
		want := placesOf(healthy)
		packs, err := listFiles(t.Context(), healthy.repo.be, "data")
		must(t, err)
		if unlisted := healthy.unlisted(healthy.repo, packs); len(unlisted) > 0 {
			t.Errorf("format %s: %v count as unlisted", format, unlisted)
		}

		repo.Change(t, func() { must(t, os.Remove(repo.Files(t, "index")[0])) })
		repo.Store(t, "data", []byte(strings.Repeat("no pack ", 10)))
		repo.Store(t, "data", nil)
		ix := loadIndex(t, open(t, repo))
		must(t, ix.EnableRescue(t.Context(), Rescue{}))
		if b := ix.Data(ID{}); b != NoBlob {
			t.Errorf("a made-up ID is blob %d", b)
		}
		if got := placesOf(ix); len(want) < 1000 || !slices.Equal(got, want) {
			t.Errorf("format %s: the headers give %d places, and the index %d", format, len(got), len(want))
		}
	}
}

func FuzzHeader(f *testing.F) {
	row := func(kind byte, lengths ...uint32) []byte {
		row, _ := binary.Append([]byte{kind}, binary.LittleEndian, lengths)
		return append(row, make([]byte, len(ID{}))...)
	}
	f.Add(slices.Concat(row(0, 40), row(1, 50), row(2, 60, 100), row(3, 70, 200)))
	f.Add(slices.Concat(row(0, 1<<32-1), row(2, 40, 1<<32-1), row(0, 31), row(1, 40)))
	f.Add(row(2, 40))
	f.Add(row(4, 40))
	f.Fuzz(func(t *testing.T, header []byte) {
		var p indexParser
		if err := p.parseHeader(ID{1}, header); err != nil {
			if !IsDamage(err) {
				t.Error(err)
			}
			return
		}
		end := uint64(0)
		for _, e := range p.entries {
			if uint64(e.Offset) < end || e.Stored < 32 || max(e.Stored, e.Expanded) > maxTreeBlob {
				t.Errorf("entry %+v follows byte %d", e, end)
			}
			if end = uint64(e.Offset) + uint64(e.Stored); end >= 1<<32 {
				t.Errorf("entry %+v ends past 4 GiB", e)
			}
		}
	})
}
