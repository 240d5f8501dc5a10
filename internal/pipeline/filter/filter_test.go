package filter

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func mustNew(t testing.TB, rules Rules) *Filter {
	t.Helper()
	f, err := New(rules)
	testrepo.Must(t, err)
	return f
}

func including(patterns ...string) Rules { return Rules{Include: Patterns{Exact: patterns}} }
func excluding(patterns ...string) Rules { return Rules{Exclude: Patterns{Exact: patterns}} }
func listing(paths ...string) Rules      { return Rules{Paths: paths} }

func TestSelect(t *testing.T) {
	for _, c := range []struct {
		rules             Rules
		dir               string
		selected, descend bool
	}{
		{Rules{}, "/a", true, true},
		{including("/a/b"), "/a", false, true},
		{including("/a/b"), "/a/b/c", true, true},
		{including("/a/b"), "/x", false, false},
		{including("/a/b"), "/x/a/b", false, false},
		{including("a/b/"), "/x/a/b", true, true},
		{including("/a/*/c"), "/a/b/x", false, false},
		{including("/a/**/c"), "/a/c", true, true},
		{including("/a/**/c"), "/a/x/y", false, true},
		{including("/a/**/b/**/c"), "/a/b/c", false, true},
		{including("/a/**/b/**/c"), "/a/b/x/c", true, true},
		{including("/"), "/a", true, true},
		{including(""), "/a", false, false},
		{including(`\[1]`), "/[1]", true, true},
		{including("/a", "!/a/b"), "/a/b", false, false},
		{including("!/a/b", "/a"), "/a/b", true, true},
		{Rules{Include: Patterns{IgnoreCase: []string{"/É*"}}}, "/été", true, true},
		{excluding("*.log"), "/x.log/y", false, false},
		{excluding("*.log", "!keep*"), "/keep.log", true, true},
		{listing("a/*"), "/a/*", true, true},
		{listing("a/*"), "/a/b", false, false},
		{listing("./a//b/"), "/a", false, true},
		{listing("!a"), "/!a/b", true, true},
		{listing("."), "/a", true, true},
		{Rules{Paths: []string{}}, "/a", false, false},
		{Rules{Paths: []string{"/a"}, Include: Patterns{Exact: []string{"/b"}}}, "/b", true, true},
	} {
		f := mustNew(t, c.rules)
		if selected, descend := f.Select(c.dir, true); selected != c.selected || descend != c.descend {
			t.Errorf("%q on the directory %s: got %v, %v", c.rules, c.dir, selected, descend)
		}
		if selected, descend := f.Select(c.dir, false); selected != c.selected || descend {
			t.Errorf("%q on the file %s: got %v, %v", c.rules, c.dir, selected, descend)
		}
	}
}

func TestNarrow(t *testing.T) {
	for want, all := range map[bool][]Rules{true: {including("a"), listing("a")}, false: {{}, excluding("a")}} {
		for _, rules := range all {
			if mustNew(t, rules).Narrow() != want {
				t.Errorf("%q: want %v", rules, want)
			}
		}
	}
}

func TestNewRefuses(t *testing.T) {
	one := Patterns{Exact: []string{"a"}}
	for want, rules := range map[string]Rules{
		`"["`:                 including("["),
		`"x*/a\\"`:            excluding(`x*/a\`),
		"exclude and include": {Include: one, Exclude: one},
		"--files-from":        {Exclude: one, Paths: []string{}},
	} {
		if _, err := New(rules); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", rules, err, want)
		}
	}
}

func TestUnmatched(t *testing.T) {
	f := mustNew(t, listing("/", "/a", "/a/gone", "/a/here", "b/gone", "/only/in/target"))
	var walkers sync.WaitGroup
	for _, path := range []string{"/a", "/a/here", "/b", "/c"} {
		walkers.Go(func() { f.Select(path, true) })
	}
	walkers.Wait()
	if selected, _ := f.Peek("/only/in/target", false); !selected {
		t.Error("Peek does not select a listed path")
	}
	if got, want := f.Unmatched(), []string{"/a/gone", "/b/gone", "/only/in/target"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestXattrs(t *testing.T) {
	if all, err := Xattrs(nil, nil); all != nil || err != nil {
		t.Errorf("without patterns: got a test, or %v", err)
	}
	only, err := Xattrs([]string{"user.*", "!user.no"}, nil)
	testrepo.Must(t, err)
	without, err := Xattrs(nil, []string{"user.*", "!user.no"})
	testrepo.Must(t, err)
	for name, want := range map[string]bool{"user.a": true, "user.no": false, "security.selinux": false, "": false} {
		if only(name) != want || without(name) == want {
			t.Errorf("%q: included %v, not excluded %v", name, only(name), without(name))
		}
	}
}

func TestReadFiles(t *testing.T) {
	t.Setenv("NAME", "value")
	dir := testrepo.Files{"list": "\ufeff# note\r\n\r\n  *.bin \r\n$NAME/$$x\r\n", "empty": ""}.Write(t, t.TempDir())
	list := []string{filepath.Join(dir, "list")}
	if got, err := ReadPatterns(list); err != nil || !slices.Equal(got, []string{"*.bin", "value/$x"}) {
		t.Errorf("patterns: %q, %v", got, err)
	}
	if got, err := ReadPaths(list); err != nil || !slices.Equal(got, []string{"# note", "  *.bin ", "$NAME/$$x"}) {
		t.Errorf("paths: %q, %v", got, err)
	}
	if got, err := ReadPaths([]string{filepath.Join(dir, "empty")}); err != nil || got == nil {
		t.Errorf("an empty list must not mean everything: %#v, %v", got, err)
	}
}

func FuzzPattern(f *testing.F) {
	for _, seed := range [][2]string{{"/a/**/c", "a/b/c"}, {"**/**/[a-c]?", "x/ab"}, {"!", "."}, {`\`, `\`}, {"/", "a"}, {"*.go", "a/b.go/c"}} {
		f.Add(seed[0], seed[1])
	}
	f.Fuzz(func(t *testing.T, text, path string) {
		filter, err := New(including(text))
		if err != nil {
			return
		}
		path = "/" + path
		if selected, _ := filter.Select(path, false); !selected {
			return
		}
		if selected, _ := filter.Select(path+"/child", false); !selected {
			t.Fatalf("%q selects %q, but not its content", text, path)
		}
		for i := 1; i < len(path); i++ {
			if _, descend := filter.Select(path[:i], true); path[i] == '/' && !descend {
				t.Fatalf("%q selects %q, but prunes %q", text, path, path[:i])
			}
		}
	})
}

func BenchmarkSelect(b *testing.B) {
	many := make([]string, 300_000)
	for i := range many {
		many[i] = fmt.Sprintf("/home/user/project%d/src/file%d.go", i%1000, i)
	}
	for name, rules := range map[string]Rules{
		"five excludes":   excluding("*.log", "node_modules", "/home/*/.cache", "**/build/**/*.o", "tmp-?"),
		"300000 includes": including(many...),
		"300000 paths":    listing(many...),
	} {
		b.Run(name, func(b *testing.B) {
			f := mustNew(b, rules)
			b.ReportAllocs()
			for b.Loop() {
				f.Select("/home/user/project7/src/file1007.go", false)
			}
		})
	}
}
