package ssd

import (
	"path/filepath"
	"slices"
	"testing"
)

func TestPeekSeesOnlyThisRepositorysChunks(t *testing.T) {
	o := Options{Dir: filepath.Join(t.TempDir(), "stage"), Size: 1 << 20, Repository: ID{1}}
	wants := []Want{chunk(1, 100), chunk(2, 101), chunk(3, 100)}
	expect := func(repository ID, want ...bool) {
		t.Helper()
		if got, err := Peek(o.Dir, repository, wants); err != nil || !slices.Equal(got, want) {
			t.Errorf("got %v and %v, want %v", got, err, want)
		}
	}
	expect(o.Repository, false, false, false)
	restore(t, o, chunks(1, 2, 100))
	expect(o.Repository, true, false, false)
	expect(ID{2}, false, false, false)
}
