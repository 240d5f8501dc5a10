package repoadapter

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// keptRun opens a repository so that even a small index is kept.
type keptRun struct {
	*Index
	parsed   int // index files
	warnings []string
}

func runWithKeptIndex(t *testing.T, repo *testrepo.Repo, cache string) *keptRun {
	t.Helper()
	run := &keptRun{}
	var mu sync.Mutex
	r, err := tryOpen(t, repo.Dir, Options{CacheDir: cache, Warn: func(message string) {
		mu.Lock()
		defer mu.Unlock()
		run.warnings = append(run.warnings, message)
	}})
	must(t, err)
	for _, store := range r.tables.stores {
		store.Memory = 0
	}
	run.Index, err = r.LoadIndex(t.Context(), func(done, _ int) { run.parsed = done })
	must(t, err)
	r.cache.Close()
	return run
}

func (r *keptRun) expect(t *testing.T, content string, want bool) {
	t.Helper()
	b := r.Data(sha256.Sum256([]byte(content)))
	if (b != NoBlob) != want {
		t.Fatalf("%q is blob %d", content, b)
	} else if want {
		repo := r.tables()[0].repo
		must(t, repo.LoadCopy(t.Context(), r.Index, b, r.Locate(b), repo.NewDecoder(), make([]byte, len(content))))
	}
}

func TestTheKeptIndexFollowsBackupsAndPrunes(t *testing.T) {
	t.Parallel()
	repo, cache := testrepo.New(t), t.TempDir()
	repo.Backup(t, testrepo.Files{"f": "old"}.Write(t, t.TempDir()))
	for i, want := range []int{1, 0} {
		if run := runWithKeptIndex(t, repo, cache); run.parsed != want {
			t.Errorf("run %d parsed %d index files", i, run.parsed)
		}
	}
	repo.Backup(t, testrepo.Files{"f": "new"}.Write(t, t.TempDir()))
	run := runWithKeptIndex(t, repo, cache)
	run.expect(t, "old", true)
	if run.expect(t, "new", true); run.parsed != 1 {
		t.Errorf("%d index files were parsed after one backup", run.parsed)
	}
	repo.Run(t, "forget", "--keep-last", "1", "--group-by", "", "--prune", "--max-unused", "0")
	run = runWithKeptIndex(t, repo, cache)
	run.expect(t, "old", false)
	if run.expect(t, "new", true); len(run.warnings) > 0 {
		t.Errorf("warnings: %q", run.warnings)
	}
}

func TestACorruptKeptIndexIsReplacedWhileInUse(t *testing.T) {
	t.Parallel()
	repo, cache := testrepo.New(t), t.TempDir()
	var parts []string
	for i := range 2000 {
		parts = append(parts, fmt.Sprint("part ", i))
	}
	forger := repo.Forge(t)
	forger.Commit(forger.File("f", parts...))
	runWithKeptIndex(t, repo, cache)
	kept, _ := filepath.Glob(filepath.Join(cache, "*", "*", keptIndexDir, "*"))
	testrepo.FlipByte(t, kept[0], 50_000)

	for _, wantWarnings := range []int{1, 0} {
		run := runWithKeptIndex(t, repo, cache)
		for _, part := range parts {
			run.expect(t, part, true)
		}
		distinct := 0
		for range run.DataBlobs() {
			distinct++
		}
		if distinct != len(parts) || run.parsed != 0 || len(run.warnings) != wantWarnings {
			t.Errorf("%d blobs, %d files parsed at the start, warnings %q", distinct, run.parsed, run.warnings)
		}
	}
}

func TestACacheThatCannotKeepTheIndexCostsAWarning(t *testing.T) {
	t.Parallel()
	repo, cache := testrepo.New(t), t.TempDir()
	forger := repo.Forge(t)
	forger.Commit(forger.File("f", "content"))
	runWithKeptIndex(t, repo, cache)
	dirs, _ := filepath.Glob(filepath.Join(cache, "*", "*", keptIndexDir))
	must(t, os.RemoveAll(dirs[0]))
	must(t, os.WriteFile(dirs[0], nil, 0o600))
	run := runWithKeptIndex(t, repo, cache)
	if run.expect(t, "content", true); len(run.warnings) != 1 || !strings.Contains(run.warnings[0], "without keeping it") {
		t.Errorf("warnings: %q", run.warnings)
	}
}

func TestAKeptIndexThatIsCutWhileInUseKeepsItsNumbers(t *testing.T) {
	t.Parallel()
	repo, cache := testrepo.New(t), t.TempDir()
	contents := []string{"one", "two", "three"}
	for _, content := range contents {
		forger := repo.Forge(t)
		forger.Commit(forger.File("f", content))
	}
	runWithKeptIndex(t, repo, cache)
	run := runWithKeptIndex(t, repo, cache)
	before := slices.Collect(run.DataBlobs())
	kept, _ := filepath.Glob(filepath.Join(cache, "*", "*", keptIndexDir, "*"))
	for _, table := range kept { // The second run has kept an empty one beside the first.
		must(t, os.Truncate(table, 0))
	}
	for _, content := range contents {
		run.expect(t, content, true)
	}
	if after := slices.Collect(run.DataBlobs()); !slices.Equal(before, after) || len(run.warnings) != 1 {
		t.Errorf("blobs %d became %d, with warnings %q", before, after, run.warnings)
	}
}
