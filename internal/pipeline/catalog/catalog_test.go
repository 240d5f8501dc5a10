package catalog_test

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// windowSizes give an entry each, a few entries each, and one window.
var windowSizes = []int64{1, 3000, 1 << 30}

func choose(t *testing.T, s *session.Session, window int64, o catalog.Options) *catalog.Selection {
	t.Helper()
	s.Tuning.Window = window
	selected, err := s.Select(t.Context(), testsession.Find(t, s, "latest"), o)
	testrepo.Must(t, err)
	return selected
}

func including(t *testing.T, patterns ...string) *filter.Filter {
	f, err := filter.New(filter.Rules{Include: filter.Patterns{Exact: patterns}})
	testrepo.Must(t, err)
	return f
}

// paths makes a pass, and checks all that windows promise. A directory's path ends in a slash.
func paths(t *testing.T, s *session.Session, selected *catalog.Selection) (all []string) {
	t.Helper()
	ix, err := s.Index()
	testrepo.Must(t, err)
	var totals catalog.Totals
	due := map[*catalog.Dir][]catalog.Entry{} // of the open directories
	awaited := map[repoadapter.Blob]bool{}
	met, ended := map[repoadapter.Blob]bool{}, false
	for w, err := range selected.Windows(t.Context()) {
		testrepo.Must(t, err)
		for _, dir := range w.Opened {
			if _, open := due[dir.Parent]; !open && totals.Dirs > 0 {
				t.Fatalf("%s is opened outside its parent", dir.Path())
			}
			if due[dir], totals.Dirs = dir.Entries, totals.Dirs+1; dir.Selected {
				totals.SelectedDirs++
			}
		}
		for dir, entry := range w.All() {
			if len(due[dir]) == 0 || due[dir][0] != entry {
				t.Fatalf("%s is out of turn", dir.Join(entry.Node.Name))
			}
			due[dir], all = due[dir][1:], append(all, dir.Join(entry.Node.Name))
			switch _, open := due[entry.Dir]; {
			case entry.Dir != nil && !open:
				t.Fatalf("%s is not opened with its entry", entry.Dir.Path())
			case entry.Dir != nil:
				all[len(all)-1] += "/"
			case entry.Node.Type == repoadapter.File:
				totals.Files++
			default:
				totals.Symlinks++
			}
		}
		for _, blob := range w.Content() {
			if met[blob] && !awaited[blob] {
				t.Fatalf("chunk %d comes again unannounced", blob)
			}
			totals.Chunks, totals.Bytes = totals.Chunks+1, totals.Bytes+uint64(ix.Locate(blob).Size)
		}
		for _, blob := range w.Content() {
			met[blob], awaited[blob] = true, selected.NeededLater(blob)
		}
		for _, dir := range w.Closed {
			if _, parentOpen := due[dir.Parent]; len(due[dir]) > 0 || !parentOpen && dir.Parent != nil {
				t.Fatalf("%s is closed out of turn", dir.Path())
			}
			delete(due, dir)
		}
		if ended = w.Last; ended != (len(due) == 0) {
			t.Fatalf("Last is %v with %d open directories", w.Last, len(due))
		}
	}
	for blob, waits := range awaited {
		if waits {
			t.Errorf("chunk %d was announced in vain", blob)
		}
	}
	if !ended || totals != selected.Totals {
		t.Errorf("ended: %v; the windows hold %+v, and the totals are %+v", ended, totals, selected.Totals)
	}
	return all
}

// item is an entry of the model, which works on lists of paths.
type item struct {
	path  string
	isDir bool
}

// grow makes a random directory. Few names and contents make for collisions, shared chunks and shared trees.
func grow(f *testrepo.Forger, random *rand.Rand, depth int) (nodes []testrepo.Node, items []item) {
	for _, name := range []string{"a", "b", "c", "x.go"} {
		switch roll := random.IntN(10); {
		case roll < 2 && depth < 4:
		case roll < 7 && depth > 0:
			children, below := grow(f, rand.New(rand.NewPCG(random.Uint64N(4), uint64(depth))), depth-1)
			nodes, items = append(nodes, f.Dir(name, children...)), append(items, item{"/" + name, true})
			for _, i := range below {
				items = append(items, item{"/" + name + i.path, i.isDir})
			}
		case roll == 7:
			nodes, items = append(nodes, testrepo.Node{Name: name, Type: "symlink", LinkTarget: "b"}), append(items, item{"/" + name, false})
		default:
			nodes, items = append(nodes, f.File(name, fmt.Sprint(random.IntN(30)), fmt.Sprint(random.IntN(999)))), append(items, item{"/" + name, false})
		}
	}
	return nodes, items
}

// expect tells, sorted, what is selected and survives stripping.
func expect(items []item, o catalog.Options) (want []string, dropped int) {
	selected := func(i item) bool {
		yes, _ := o.Filter.Peek(i.path, i.isDir)
		return yes
	}
	isDir, refused := map[string]bool{}, "\x00"
	for _, i := range items {
		names := strings.Split(i.path[1:], "/")
		leads := slices.ContainsFunc(items, func(j item) bool { return strings.HasPrefix(j.path, i.path+"/") && selected(j) })
		if !selected(i) && !leads || strings.HasPrefix(i.path, refused) {
			continue
		} else if len(names) <= o.Strip {
			if !i.isDir {
				dropped++
			}
			continue
		}
		stripped := "/" + path.Join(names[o.Strip:]...)
		if firstIsDir, taken := isDir[stripped]; taken && (!firstIsDir || !i.isDir) {
			refused = i.path + "/"
		} else if !taken && i.isDir {
			isDir[stripped], want = true, append(want, stripped+"/")
		} else if !taken {
			isDir[stripped], want = false, append(want, stripped)
		}
	}
	slices.Sort(want)
	return want, dropped
}

func TestWindowsOfAnySizeHoldWhatTheModelSelects(t *testing.T) {
	excluding, err := filter.New(filter.Rules{Exclude: filter.Patterns{Exact: []string{"b/c", "/c"}}})
	testrepo.Must(t, err)
	filters := []*filter.Filter{nil, excluding, including(t, "*.go"), including(t, "/a/*/b", "b/**/c/a"), including(t, "nothing")}
	for seed := range uint64(8) {
		repo := testrepo.New(t)
		forger := repo.Forge(t)
		nodes, items := grow(forger, rand.New(rand.NewPCG(seed, 0)), 4)
		forger.Commit(nodes...)
		s := testsession.Open(t, repo.Dir, session.Tuning{})
		for n, f := range filters {
			for strip := range 4 {
				o := catalog.Options{Filter: f, Strip: strip}
				want, dropped := expect(items, o)
				whole := choose(t, s, 1<<30, o)
				order := paths(t, s, whole)
				if got := slices.Sorted(slices.Values(order)); !slices.Equal(got, want) {
					t.Fatalf("seed %d, filter %d, strip %d:\n got %v\nwant %v", seed, n, strip, got, want)
				}
				for _, size := range windowSizes {
					cut := choose(t, s, size, o)
					first, second := paths(t, s, cut), paths(t, s, cut)
					if !slices.Equal(first, order) || !slices.Equal(second, order) || cut.Dropped != dropped || !slices.Equal(cut.Problems, whole.Problems) {
						t.Fatalf("seed %d, filter %d, strip %d, window %d:\n got %v, %d dropped, %v\nwant %v, %d, %v",
							seed, n, strip, size, first, cut.Dropped, cut.Problems, order, dropped, whole.Problems)
					}
				}
			}
		}
	}
}

func TestProblemsAreKnownBeforeTheFirstWindow(t *testing.T) {
	repo := testrepo.New(t)
	f := repo.Forge(t)
	absent := strings.Repeat("ab", 32)
	f.Commit(
		f.Dir("bad", f.File("..", "x"), f.File("a/b", "x"), f.File("ok", "x"), f.File("ok", "y")),
		testrepo.Node{Name: "garbled", Type: "dir", Subtree: f.Blob("tree", []byte("{"))},
		testrepo.Node{Name: "gone", Type: "dir", Subtree: absent},
		testrepo.Node{Name: "hollow", Type: "file", Content: []string{absent}},
		testrepo.Node{Name: "socket", Type: "socket"},
	)
	s := testsession.Open(t, repo.Dir, session.Tuning{})
	for _, size := range windowSizes {
		selected := choose(t, s, size, catalog.Options{})
		var at []string
		for _, p := range selected.Problems {
			at = append(at, p.Path)
		}
		if want := []string{"/bad", "/bad", "/bad", "/garbled", "/gone"}; !slices.Equal(at, want) || selected.Unindexed != 1 {
			t.Errorf("window %d: problems at %v, %d unindexed", size, at, selected.Unindexed)
		}
		if got, want := paths(t, s, selected), []string{"/bad/", "/bad/ok", "/garbled/", "/gone/", "/hollow"}; !slices.Equal(got, want) {
			t.Errorf("window %d: %v", size, got)
		}
		for w, err := range selected.Windows(t.Context()) {
			testrepo.Must(t, err)
			for _, dir := range w.Opened {
				if dir.Complete != (dir.Parent == nil) {
					t.Errorf("window %d: %s has Complete = %v", size, dir.Path(), dir.Complete)
				}
			}
		}
	}
}

func manyDirs(t *testing.T, n int) *testrepo.Repo {
	repo := testrepo.New(t)
	f := repo.Forge(t)
	var dirs []testrepo.Node
	for i := range n {
		dirs = append(dirs, f.Dir(fmt.Sprintf("d%03d", i), f.File("own", fmt.Sprint(i)), f.File("shared", "shared")))
	}
	f.Commit(dirs...)
	return repo
}

func lastError(ctx context.Context, selected *catalog.Selection) (last error) {
	for _, err := range selected.Windows(ctx) {
		last = cmp.Or(err, last)
	}
	return last
}

func TestATreeThatIsLostBetweenPassesIsAnError(t *testing.T) {
	repo := manyDirs(t, 3)
	s := testsession.Open(t, repo.Dir, session.Tuning{})
	selected := choose(t, s, 1, catalog.Options{})
	repo.Change(t, func() { testrepo.Must(t, os.Remove(repo.Files(t, "data")[0])) })
	if profile := s.Link.Profile(); profile.Remote || profile.Rotational {
		t.Skip("trees from a slow disk are read only once")
	}
	if err := lastError(t.Context(), selected); !repoadapter.IsDamage(err) {
		t.Errorf("got %v", err)
	}
}

func TestLaterPassesAskTheServerForNothing(t *testing.T) {
	location, _ := testsession.Serve(t, manyDirs(t, 100), slownet.Model{})
	s := testsession.Open(t, location, session.Tuning{})
	for _, frugal := range []bool{false, true} {
		selected := choose(t, s, 1, catalog.Options{Frugal: frugal})
		before := s.Stats().Requests
		if got := paths(t, s, selected); len(got) != 300 || s.Stats().Requests != before {
			t.Errorf("frugal %v: %d entries, %d more requests", frugal, len(got), s.Stats().Requests-before)
		}
	}
}

func TestAChunkWithManyReferencesIsNeededToItsLast(t *testing.T) {
	s := testsession.Open(t, manyDirs(t, 600).Dir, session.Tuning{})
	if got := paths(t, s, choose(t, s, 1, catalog.Options{})); len(got) != 1800 {
		t.Errorf("%d entries", len(got))
	}
}

func TestAPassCanBeLeftOrInterrupted(t *testing.T) {
	s := testsession.Open(t, manyDirs(t, 20).Dir, session.Tuning{})
	selected := choose(t, s, 1, catalog.Options{})
	for range selected.Windows(t.Context()) {
		break
	}
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if err := lastError(ctx, selected); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
	if got := paths(t, s, selected); len(got) != 60 {
		t.Errorf("%d entries", len(got))
	}
}

func TestClosedDirectoriesAreLetGo(t *testing.T) {
	s := testsession.Open(t, manyDirs(t, 20).Dir, session.Tuning{})
	var closed []*catalog.Dir
	for w, err := range choose(t, s, 3000, catalog.Options{}).Windows(t.Context()) {
		testrepo.Must(t, err)
		if i := slices.IndexFunc(closed, func(d *catalog.Dir) bool { return d.Entries != nil || d.Listed != nil }); i >= 0 {
			t.Fatalf("%s is still held", closed[i].Path())
		}
		if w.Last && len(closed) == 0 {
			t.Fatal("there is only one window")
		}
		closed = append(closed, w.Closed...)
	}
}
