//go:build unix

package restore

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// forgedTime is the mtime of a forged file.
var forgedTime = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

func linkedContent(file int) string { return fmt.Sprint("content", strings.Repeat("!", file)) }

// forgeLinks deals the names of a few files over three directories, and returns them by file.
func forgeLinks(t *testing.T, rng *rand.Rand) (*testrepo.Repo, [][]string) {
	t.Helper()
	repo, names := testrepo.New(t), make([][]string, 5)
	f := repo.Forge(t)
	var dirs []testrepo.Node
	for _, dir := range []string{"a", "b", "c"} {
		var nodes []testrepo.Node
		for _, name := range []string{"1", "2", "3", "4", "5"} {
			file := rng.IntN(len(names))
			node := f.File(name, linkedContent(file))
			node.Inode, node.Links, node.UID, node.GID = file+1, 2, os.Geteuid(), os.Getegid()
			nodes, names[file] = append(nodes, node), append(names[file], dir+"/"+name)
		}
		dirs = append(dirs, f.Dir(dir, nodes...))
	}
	f.Commit(dirs...)
	return repo, names
}

// driftLinks gives the names random inodes, some with a name outside. If crossed, an inode may serve two of the snapshot's files.
func driftLinks(t *testing.T, rng *rand.Rand, dir, outside string, names [][]string, crossed bool) {
	t.Helper()
	var made []string
	for file := range names {
		if !crossed {
			made = nil
		}
		for _, name := range names[file] {
			path := filepath.Join(dir, name)
			must(t, os.MkdirAll(filepath.Dir(path), 0o700))
			if choice := rng.IntN(8); choice == 0 {
				continue
			} else if choice > 1 && len(made) > 0 {
				must(t, os.Link(pick(rng, made[len(made)-1], pick(rng, made...)), path))
				continue
			}
			right := linkedContent(file)
			rotten := strings.ToUpper(right)
			if crossed { // Whether it is copied, and so read, would depend on its number of names.
				rotten = right
			}
			must(t, errors.Join(
				os.WriteFile(path, []byte(pick(rng, right, right, right, rotten, "other")), 0o600),
				os.Chmod(path, pick[fs.FileMode](rng, 0o644, 0o640)),
				os.Chtimes(path, time.Time{}, forgedTime.Add(pick(rng, 0, 0, -time.Hour, -time.Hour, time.Hour)))))
			if made = append(made, path); rng.IntN(4) == 0 {
				must(t, os.Link(path, filepath.Join(outside, strings.ReplaceAll(name, "/", "-"))))
			}
		}
	}
}

// linksResult is what must not depend on the size of a window.
type linksResult struct {
	Tree    map[string]testrepo.Entry
	Kept    []string // the names that have their old inode
	Figures [6]uint64
}

func (j job) restoreLinks(t *testing.T, drift func(outside string)) (r linksResult) {
	t.Helper()
	outside := inMemory(t)
	drift(outside)
	before, same := testrepo.Survey(t, outside), map[string]func() bool{}
	for name := range testrepo.Survey(t, j.Target) {
		same[name] = pin(t, j.path(name))
	}
	r.Figures, r.Tree = figures(j.run(t).Counters()), testrepo.Survey(t, j.Target)
	r.Kept = slices.DeleteFunc(slices.Sorted(maps.Keys(same)), func(name string) bool { return !same[name]() })
	if diff := cmp.Diff(before, testrepo.Survey(t, outside)); diff != "" {
		t.Errorf("window %d: names outside have changed:\n%s", j.tuning.Window, diff)
	}
	return r
}

func TestHardLinksEndTheSameInAnyWindows(t *testing.T) {
	t.Parallel()
	for seed := range uint64(3) {
		repo, names := forgeLinks(t, rand.New(rand.NewPCG(seed, 0)))
		for round := range uint64(16) {
			t.Run(fmt.Sprintf("seed %d, round %d", seed, round), func(t *testing.T) {
				crossed := round >= 12
				restore := func(window int64) linksResult {
					j := job{repo: repo.Dir, Options: Options{Target: inMemory(t), Overwrite: decide.Overwrite(round % 4)}}
					j.tuning.Window = window
					return j.restoreLinks(t, func(outside string) {
						driftLinks(t, rand.New(rand.NewPCG(seed, round)), j.Target, outside, names, crossed)
					})
				}
				want := restore(oneWindow)
				for _, window := range []int64{1, 1500} {
					got := restore(window)
					if crossed { // An inode that has lost its other names to earlier windows can be kept too.
						got.Kept = slices.DeleteFunc(got.Kept, func(name string) bool { return !slices.Contains(want.Kept, name) })
						got.Figures = want.Figures
					}
					if diff := cmp.Diff(want, got); diff != "" {
						t.Errorf("window %d (-one window +several):\n%s", window, diff)
					}
				}
			})
		}
	}
}
