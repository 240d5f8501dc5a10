//go:build unix

package restore

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/target"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func pick[T any](rng *rand.Rand, choices ...T) T { return choices[rng.IntN(len(choices))] }

// randomTree draws from few names and contents, so that two trees overlap. A name
// always has the same type, since restic's answer to a conflict is not ours.
func randomTree(t *testing.T, rng *rand.Rand, dir string, depth int) {
	t.Helper()
	for _, name := range []string{"a.txt", "B.TXT", "c.log", "data", "link", "one", "two", "Three"} {
		path := filepath.Join(dir, name)
		switch {
		case rng.IntN(3) == 0:
			continue
		case name == "link":
			must(t, os.Symlink(pick(rng, "a.txt", "..", "/nowhere"), path))
			continue
		case name == "data":
			content := noise(1, pick(rng, 0, 600_000, 2*mib)) + strings.Repeat("\x00", pick(rng, 0, mib)) + noise(2, pick(rng, 0, 5000))
			must(t, os.WriteFile(path, []byte(content), 0o600))
		case strings.Contains(name, "."):
			must(t, os.WriteFile(path, []byte(pick(rng, "", "red", "blue", "pink")), 0o600))
		case depth == 0:
			continue
		default:
			must(t, os.Mkdir(path, 0o700))
			randomTree(t, rng, path, depth-1)
		}
		must(t, os.Chmod(path, pick[fs.FileMode](rng, 0o700, 0o755, 0o751)))
		must(t, os.Chtimes(path, time.Time{}, time.Unix(pick[int64](rng, 1e9, 11e8, 12e8), 5)))
	}
}

// randomJob returns the same choices as a job and as restic's arguments.
func randomJob(t *testing.T, rng *rand.Rand, j job) (job, []string) {
	t.Helper()
	j.Overwrite, j.Delete, j.Sparse = pick(rng, decide.Always, decide.Always, decide.IfChanged, decide.IfNewer, decide.Never), rng.IntN(2) == 0, rng.IntN(4) == 0
	j.WriteOrder, j.tuning.Memory = pick(rng, target.AnyOrder, target.SequentialOrder), pick[int64](rng, 0, 1, 4*mib)
	args := []string{"--overwrite", []string{"always", "if-changed", "if-newer", "never"}[j.Overwrite], fmt.Sprint("--sparse=", j.Sparse)}
	patterns := []string{pick(rng, "*.txt", "/one", "two", "/one/**/c.log", "data", "/*/Three"), pick(rng, "!a.txt", "link", "/two/one", "b.txt")}
	var rules filter.Rules
	flag, list := "", &rules.Include.Exact
	switch rng.IntN(6) {
	case 0:
		flag = "--include"
	case 1:
		flag, list = "--iinclude", &rules.Include.IgnoreCase
	case 2:
		flag, list = "--exclude", &rules.Exclude.Exact
	}
	if flag != "" {
		*list, args = patterns, append(args, flag, patterns[0], flag, patterns[1])
		// restic deletes what is not selected inside a stray directory; we do not.
		j.Delete = j.Delete && flag != "--exclude" && patterns[1][0] != '!'
	}
	j.filter(t, rules)
	if rng.IntN(2) == 0 {
		j.remote(t, slownet.Model{})
	}
	return j, append(args, fmt.Sprint("--delete=", j.Delete))
}

type summary struct {
	Total        uint64 `json:"total_files"`
	Restored     uint64 `json:"files_restored"`
	Skipped      uint64 `json:"files_skipped"`
	Deleted      uint64 `json:"files_deleted"`
	TotalBytes   uint64 `json:"total_bytes"`
	Bytes        uint64 `json:"bytes_restored"`
	SkippedBytes uint64 `json:"bytes_skipped"`
}

// surveyOld leaves out the mtimes that only say when a restore ran.
func surveyOld(t *testing.T, dir string, since time.Time) map[string]testrepo.Entry {
	t.Helper()
	entries := testrepo.Survey(t, dir)
	for name, entry := range entries {
		if entry.ModTime[0] >= since.Unix()-1 && entry.Mode.IsDir() {
			entry.ModTime = [2]int64{}
			entries[name] = entry
		}
	}
	return entries
}

func TestRandomRestoresAgreeWithRestic(t *testing.T) {
	t.Parallel()
	for seed := range uint64(5) {
		start, rng := time.Now(), rand.New(rand.NewPCG(seed, 0))
		source, repo := scratch(t), testrepo.New(t)
		randomTree(t, rng, source, 2)
		repo.Backup(t, source)
		for round := range 10 {
			j, args := randomJob(t, rng, jobFor(t, repo))
			theirs := scratch(t)
			randomTree(t, rng, j.Target, rng.IntN(3))
			must(t, exec.Command("cp", "-a", j.Target+"/.", theirs).Run())

			lines := strings.Split(strings.TrimSpace(string(repo.Run(t, append([]string{"restore", "latest", "--no-lock", "--json", "-t", theirs}, args...)...))), "\n")
			var want summary
			must(t, json.Unmarshal([]byte(lines[len(lines)-1]), &want))
			c := j.run(t).Counters()
			got := summary{
				c.FilesTotal.Load(), c.FilesDone.Load(), c.FilesSkipped.Load(), c.FilesDeleted.Load(),
				c.BytesTotal.Load(), c.BytesDone.Load(), c.BytesSkipped.Load(),
			}
			if diff := cmp.Diff(want, got) + cmp.Diff(surveyOld(t, theirs, start), surveyOld(t, j.Target, start)); diff != "" {
				t.Fatalf("seed %d, round %d, %q (-restic +ours):\n%s", seed, round, args, diff)
			}
		}
	}
}
