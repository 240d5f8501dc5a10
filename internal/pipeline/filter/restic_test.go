package filter

import (
	"bytes"
	"encoding/json"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func pick(rng *rand.Rand, choices ...string) string { return choices[rng.IntN(len(choices))] }

func randomPatterns(rng *rand.Rand, count int) []string {
	patterns := make([]string, count)
	for i := range patterns {
		parts := make([]string, 1+rng.IntN(4))
		for j := range parts {
			parts[j] = pick(rng, "a", "a", "b", "B", "**", "**", "*", "*.txt", "f*", "?", "[ab]", "F.TXT")
		}
		patterns[i] = pick(rng, "", "", "/", "/", "!", "!/") + strings.Join(parts, "/") + pick(rng, "", "", "/")
	}
	return patterns
}

// reaches tells whether a walk that obeys the filter selects a file.
func reaches(f *Filter, file string) bool {
	for i := 1; i < len(file); i++ {
		if _, descend := f.Select(file[:i], true); file[i] == '/' && !descend {
			return false
		}
	}
	selected, _ := f.Select(file, false)
	return selected
}

func resticSelects(t *testing.T, repo *testrepo.Repo, direction string, patterns Patterns) map[string]bool {
	t.Helper()
	args := []string{"restore", "latest", "--no-lock", "--dry-run", "--json", "-vv", "--target", t.TempDir()}
	for _, text := range patterns.Exact {
		args = append(args, "--"+direction+"="+text)
	}
	for _, text := range patterns.IgnoreCase {
		args = append(args, "--i"+direction+"="+text)
	}
	selected := map[string]bool{}
	for line := range bytes.Lines(repo.Run(t, args...)) {
		var message struct {
			Item string
			Size int
		}
		testrepo.Must(t, json.Unmarshal(line, &message))
		if message.Size > 0 {
			selected[message.Item] = true
		}
	}
	return selected
}

func TestSelectsWhatResticSelects(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	files := testrepo.Files{}
	for range 150 {
		dir := ""
		for range rng.IntN(5) {
			dir += pick(rng, "a/", "b/", "C/")
		}
		files[dir+pick(rng, "f.txt", "G.TXT", "x")] = "content"
	}
	repo := testrepo.New(t)
	repo.Backup(t, files.Write(t, t.TempDir()))

	partial := 0
	const rounds = 60
	for round := range rounds {
		patterns := Patterns{Exact: randomPatterns(rng, 1+rng.IntN(3)), IgnoreCase: randomPatterns(rng, rng.IntN(2))}
		direction, rules := "include", Rules{Include: patterns}
		if round%2 == 1 {
			direction, rules = "exclude", Rules{Exclude: patterns}
		}
		f, got := mustNew(t, rules), map[string]bool{}
		for _, file := range slices.Sorted(maps.Keys(files)) {
			if reaches(f, "/"+file) {
				got["/"+file] = true
			}
		}
		if diff := cmp.Diff(resticSelects(t, repo, direction, patterns), got); diff != "" {
			t.Fatalf("%s %q (-restic +ours):\n%s", direction, patterns, diff)
		}
		if len(got) > 0 && len(got) < len(files) {
			partial++
		}
	}
	if partial < rounds/3 {
		t.Errorf("only %d rounds selected some files but not all", partial)
	}
}
