//go:build unix

package workload

import (
	"context"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestResticAcceptsWhatTheWriterWrites(t *testing.T) {
	// One repository holds all four, since a new key takes seconds.
	const files, entries, chunks, mebibytes = 250, 700, indexBlobs + 1000, 40
	all := Workload{Name: "all", fill: fillEach(ManyFiles(files), WideDirectory(entries), ManyChunks(chunks), HugeFile(mebibytes))}
	repo, err := all.Ensure(t.Context(), t.TempDir(), testrepo.Restic(t))
	testrepo.Must(t, err)
	_, err = repo.run(t.Context(), "", "check", "--read-data")
	testrepo.Must(t, err)

	output, err := repo.run(t.Context(), "", "stats", "--json", "--no-lock", "--mode", "raw-data", "latest")
	testrepo.Must(t, err)
	var huge struct {
		Stored int64 `json:"total_size"`
		Plain  int64 `json:"total_uncompressed_size"`
		Blobs  int   `json:"total_blob_count"`
	}
	testrepo.Must(t, json.Unmarshal(output, &huge))
	if huge.Blobs != mebibytes+1 || huge.Plain < mebibytes*mib || huge.Stored > huge.Plain/50 {
		t.Errorf("the huge file's chunks are not distinct and compressible: %+v", huge)
	}

	found, err := repo.run(t.Context(), "", "find", "--no-lock", "file-*")
	testrepo.Must(t, err)
	if got, want := strings.Count(string(found), "/file-"), files+entries+chunks/chunksPerFile; got != want {
		t.Errorf("restic finds %d files, want %d", got, want)
	}
	if got := strings.Count(string(found), FirstFile); got != 2 {
		t.Errorf("%s is in %d snapshots, want 2", FirstFile, got)
	}
}

func fillEach(workloads ...Workload) func(context.Context, Repo, string) error {
	return func(ctx context.Context, repo Repo, source string) (err error) {
		for _, w := range workloads {
			err = errors.Join(err, w.fill(ctx, repo, source))
		}
		return err
	}
}

func TestEnsureKeepsWhatIsThereAndNothingOfAFailure(t *testing.T) {
	dir := t.TempDir()
	testrepo.Must(t, os.Symlink(t.TempDir(), filepath.Join(dir, Small.Name)))
	if _, err := Small.Ensure(t.Context(), dir, "no-such-restic"); err != nil {
		t.Errorf("a linked repository was not taken: %v", err)
	}
	if _, err := Large.Ensure(t.Context(), dir, "no-such-restic"); err == nil {
		t.Error("a build without restic succeeded")
	}
	if left, _ := os.ReadDir(dir); len(left) != 1 {
		t.Errorf("the failed build left %v", left)
	}
}
