//go:build unix

package restore

import (
	"os"
	"testing"

	"github.com/restic-rush/restic-rush/internal/target"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// These tests are about values that do not fit in 32 bits.

func TestAFileOver4GiB(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	image, marks := f.WideFile("image")
	f.Commit(image)
	for _, order := range []target.WriteOrder{target.AnyOrder, target.SequentialOrder} {
		j := jobFor(t, repo)
		j.Sparse, j.WriteOrder = true, order
		j.tuning.Memory = 8 << 30
		j.run(t)
		file, err := os.Open(j.path("image"))
		must(t, err)
		defer func() { must(t, file.Close()) }()
		if info, err := file.Stat(); err != nil || info.Size() != image.Size {
			t.Fatalf("got %v and %v, want %d bytes", info, err, image.Size)
		}
		for offset, want := range marks {
			got := make([]byte, len(want))
			if _, err := file.ReadAt(got, offset); err != nil || string(got) != want {
				t.Errorf("order %d: wrong bytes at %d: %v", order, offset, err)
			}
		}
	}
}

func TestTimesPast2038(t *testing.T) {
	t.Parallel()
	const year2040 = 2208988800
	commit := func(content, modified string) *testrepo.Repo {
		repo := testrepo.New(t)
		f := repo.Forge(t)
		file := f.File("file", content)
		file.ModTime = modified
		f.Commit(file)
		return repo
	}
	j := jobFor(t, commit("newer", "2040-01-01T00:00:00Z"))
	j.run(t)
	if s, err := fsops.StatPath(j.path("file")); err != nil || s.ModTime.Sec != year2040 {
		t.Errorf("got %d and %v, want %d", s.ModTime.Sec, err, int64(year2040))
	}
	j.repo, j.Overwrite = commit("older", "2030-01-01T00:00:00Z").Dir, decide.IfNewer
	j.run(t)
	expectFiles(t, j.Target, testrepo.Files{"file": "newer"})
}
