//go:build unix

package drill

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func sampling(t *testing.T, percent string) Options {
	t.Helper()
	share, err := ParseShare(percent)
	testrepo.Must(t, err)
	state := filepath.Join(t.TempDir(), "new", "state")
	return Options{Sample: share, SampleFile: func(*session.Session) string { return state }, draw: rand.New(rand.NewPCG(1, 2)).Float64}
}

func always(start float64) func() float64 { return func() float64 { return start } }

// nights is a repository that gains a snapshot a night, with five of its hundred files replaced.
type nights struct {
	repo  *testrepo.Repo
	files []testrepo.Node
	packs map[string]string // of each file's one chunk
	at    map[string]int64
	made  int
}

func (n *nights) next(t *testing.T) {
	t.Helper()
	f := n.repo.Forge(t)
	n.files = n.files[min(5, len(n.files)):]
	for len(n.files) < 100 {
		n.made++
		n.files = append(n.files, f.File(fmt.Sprintf("%04d", n.made), fmt.Sprintf("%1000d", n.made)))
	}
	pack := f.Commit(n.files...)
	path := filepath.Join(n.repo.Dir, "data", pack[:2], pack)
	spoil(t, n.repo, path, func(data []byte) []byte { return append(data, make([]byte, 5000)...) }) // for a header
	for _, e := range f.Entries {
		n.packs[e.ID], n.at[e.ID] = path, e.Offset
	}
}

func newNights(t *testing.T) *nights {
	t.Helper()
	return &nights{repo: testrepo.New(t), packs: map[string]string{}, at: map[string]int64{}}
}

func (n *nights) flip(t *testing.T, file testrepo.Node) {
	t.Helper()
	n.repo.Change(t, func() { testrepo.FlipByte(t, n.packs[file.Content[0]], n.at[file.Content[0]]) })
}

func TestTenSamplesCoverAChangingSnapshot(t *testing.T) {
	t.Parallel()
	n, o := newNights(t), sampling(t, "10%")
	read := map[string]bool{}
	for night := range 12 {
		n.next(t)
		// A rehearsal in which every chunk is bad shows which ones this night reads.
		rehearsal, copied := sampling(t, "10%"), t.TempDir()
		o.draw = always(float64(night*7%12) / 12)
		rehearsal.draw = o.draw
		if state, err := os.ReadFile(o.SampleFile(nil)); err == nil {
			testrepo.Must(t, os.WriteFile(copied+"/state", state, 0o600))
			rehearsal.SampleFile = func(*session.Session) string { return copied + "/state" }
		}
		flipAll := func() {
			for _, file := range n.files {
				testrepo.FlipByte(t, n.packs[file.Content[0]], n.at[file.Content[0]])
			}
		}
		flipAll()
		for _, p := range drillAt(t, n.repo.Dir, rehearsal).Problems {
			for _, f := range p.Files {
				read[f.Path[1:]] = true
			}
		}
		flipAll()

		r := drillAt(t, n.repo.Dir, o)
		expect(t, r)
		covered := len(slices.DeleteFunc(slices.Clone(n.files), func(f testrepo.Node) bool { return !read[f.Name] }))
		if want := 10 * (night%10 + 1); covered < want || fmt.Sprintf("%.0f", 100*r.Sample.Covered) != fmt.Sprint(covered) || r.Sample.Checked > 0.165 {
			t.Fatalf("night %d has read %d files, and reports %+v", night, covered, r.Sample)
		}
		if night%10 == 9 {
			clear(read)
		}
	}
}

func TestSamplesWithoutAStateComeToSeeEverything(t *testing.T) {
	t.Parallel()
	n := newNights(t)
	n.next(t)
	for _, file := range n.files {
		n.flip(t, file)
	}
	read, draw := map[string]bool{}, sampling(t, "35%").draw
	for night := 0; len(read) < len(n.files); night++ {
		o := sampling(t, "35%")
		o.draw = draw
		r := drillAt(t, n.repo.Dir, o)
		if night == 25 || !r.Sample.NoState || r.Sample.Checked > 0.37 {
			t.Fatalf("night %d: %d files were read, and the sample is %+v", night, len(read), r.Sample)
		}
		for _, f := range r.Problems[0].Files {
			read[f.Path] = true
		}
	}
}

func TestKnownDamageStaysDueUntilItIsRepaired(t *testing.T) {
	t.Parallel()
	n, o := newNights(t), sampling(t, "25%")
	n.next(t)
	bad := n.files[99]
	n.flip(t, bad)
	o.draw = always(0.99)
	expect(t, drillAt(t, n.repo.Dir, o), "damage [/0100]")
	o.draw = always(0.3)
	for range 5 { // New packs come, and the rotation ends.
		n.next(t)
		r := drillAt(t, n.repo.Dir, o)
		if expect(t, r, "damage [/0100]"); r.Sample.Covered == 1 || r.Sample.NoState {
			t.Errorf("the sample is %+v", r.Sample)
		}
	}

	// It is still known after a night on which no file has it.
	n.files = slices.DeleteFunc(n.files, func(f testrepo.Node) bool { return f.Name == bad.Name })
	n.next(t)
	expect(t, drillAt(t, n.repo.Dir, o))
	n.files = append(n.files, testrepo.Node{Name: "back", Type: "file", Size: bad.Size, Content: bad.Content})
	n.next(t)
	o.Sample = whole / 100
	expect(t, drillAt(t, n.repo.Dir, o), "damage [/back]")

	n.flip(t, bad)
	expect(t, drillAt(t, n.repo.Dir, o))
	if r := drillAt(t, n.repo.Dir, o); r.Sample.Checked > 0.02 {
		t.Errorf("what has passed is still read: %+v", r.Sample)
	}
}

func TestBothVersionsOfTheStateOpen(t *testing.T) {
	t.Parallel()
	const zeros = "\x00\x00\x00\x00\x00\x00\x00"
	for content, want := range map[string]string{
		"restic-rush drill sample 1\n\x09" + zeros + "\x03" + zeros + "\x02" + zeros:                  "{0.0009% [2 3] []}",
		"restic-rush drill sample 2\n\x09" + zeros + "\x01" + zeros + "\x07" + zeros + "\x02" + zeros: "{0.0009% [2] [7]}",
	} {
		var state sampleState
		if err := state.parse([]byte(content)); err != nil || fmt.Sprintf("{%v %v %v}", state.goal, state.marks, state.suspects) != want {
			t.Errorf("%q gives %v, %v", content, state, err)
		}
	}
}

func TestAForeignStateFileIsLeftAlone(t *testing.T) {
	t.Parallel()
	n := newNights(t)
	n.next(t)
	for content, want := range map[string]string{"my notes": "something else", stateMagic + "3\n": "newer format", stateHeader + "123": "cut short", stateHeader + "1234567812345678": "cut short"} {
		state := filepath.Join(testrepo.Files{"state": content}.Write(t, t.TempDir()), "state")
		r := drillAt(t, n.repo.Dir, Options{Sample: whole, SampleFile: func(*session.Session) string { return state }})
		text, _ := json.Marshal(r.Problems)
		if after, _ := os.ReadFile(state); !strings.Contains(string(text), want) || string(after) != content {
			t.Errorf("%q became %q: %s", content, after, text)
		}
	}
}

func TestDamageThatAnyDrillFindsIsDueInEverySample(t *testing.T) {
	t.Parallel()
	n := newNights(t)
	n.next(t)
	for _, finder := range []Options{{}, {Scratch: t.TempDir()}, sampling(t, "100%")} {
		known := filepath.Join(t.TempDir(), "known")
		finder.DamageFiles = func(*session.Session) []string { return []string{known} }
		sample := func() *report.Report {
			o := sampling(t, "1%")
			o.draw, o.DamageFiles = always(0), finder.DamageFiles
			return drillAt(t, n.repo.Dir, o)
		}
		n.flip(t, n.files[50])
		expect(t, sample())
		if _, err := os.Stat(known); err == nil {
			t.Error("a drill that passed has left a file")
		}
		expect(t, drillAt(t, n.repo.Dir, finder), "damage [/0051]")
		for range 2 {
			expect(t, sample(), "damage [/0051]")
		}
		n.flip(t, n.files[50])
		expect(t, sample())
		if r := sample(); r.Sample.Checked > 0.02 {
			t.Errorf("after the repair, the sample is still %+v", r.Sample)
		}
	}
}
