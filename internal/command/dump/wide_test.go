//go:build unix

package dump

import (
	"archive/tar"
	"errors"
	"io"
	"maps"
	"slices"
	"strconv"
	"testing"

	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
)

func TestAMemberOver4GiB(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	image, marks := f.WideFile("image")
	f.Commit(image, f.File("last", "z"))
	s := testsession.Open(t, repo.Dir, session.Tuning{Memory: 8 << 30})
	if want := map[int]int64{32: 512 << 20, 64: 8 << 30}[strconv.IntSize]; s.Tuning.Memory != want {
		t.Errorf("the budget is %d, want %d", s.Tuning.Memory, want)
	}
	r, w := pipe(t)
	selection, done := testsession.Find(t, s, "latest"), make(chan error)
	go func() { done <- errors.Join(Run(t.Context(), s, selection, Options{Path: "/", Stdout: w}), w.Close()) }()
	defer func() { testrepo.Must(t, errors.Join(r.Close(), <-done)) }()

	archive := tar.NewReader(r)
	if header, err := archive.Next(); err != nil || header.Size != image.Size {
		t.Fatalf("got %+v and %v, want %d bytes", header, err, image.Size)
	}
	var at int64
	for _, offset := range slices.Sorted(maps.Keys(marks)) {
		_, err := io.CopyN(io.Discard, archive, offset-at)
		testrepo.Must(t, err)
		got := make([]byte, len(marks[offset]))
		if _, err := io.ReadFull(archive, got); err != nil || string(got) != marks[offset] {
			t.Errorf("wrong bytes at %d: %v", offset, err)
		}
		at = offset + int64(len(got))
	}
	if header, err := archive.Next(); err != nil || header.Name != "last" {
		t.Errorf("then came %+v and %v", header, err)
	}
	_, err := io.Copy(io.Discard, r)
	testrepo.Must(t, err)
}
