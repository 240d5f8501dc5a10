package session

import (
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// doubling nests levels directories that each list the next one twice.
func doubling(f *testrepo.Forger, levels int) testrepo.Node {
	node := f.File("a", "leaf")
	for range levels {
		twin := node
		twin.Name = "b"
		node = f.Dir("a", node, twin)
	}
	return node
}

func TestWalkRefusesOnlyAbsurdRepetition(t *testing.T) {
	for levels, absurd := range map[int]bool{17: false, 30: true, 200: true} {
		repo := testrepo.New(t)
		forger := repo.Forge(t)
		forger.Commit(doubling(forger, levels))
		s, _ := open(t, Options{Repository: repo.Dir})
		selection, err := s.Find(t.Context(), "latest", repoadapter.SnapshotFilter{})
		testrepo.Must(t, err)
		c, err := s.Walk(t.Context(), selection, WalkOptions{})
		if absurd && (err == nil || !strings.Contains(err.Error(), "past the limit")) || !absurd && (err != nil || len(c.Content()) != 1<<levels) {
			t.Errorf("%d levels: %v", levels, err)
		}
	}
}

func TestFindSubfolder(t *testing.T) {
	repo := testrepo.New(t)
	forger := repo.Forge(t)
	forger.Commit(forger.Dir("a", forger.Dir("b:c"), forger.File("file", "x")))
	s, _ := open(t, Options{Repository: repo.Dir})
	for spec, want := range map[string]string{
		"latest:a": "a", "latest:/a/./b:c/": "b:c", "latest:a/nope": "/a/nope: not found", "latest:a/file": "not a directory", "latest:a/file/x": "not a directory",
	} {
		selection, err := s.Find(t.Context(), spec, repoadapter.SnapshotFilter{})
		if err == nil && selection.Root.Name != want || err != nil && (len(want) < 4 || !strings.Contains(err.Error(), want)) {
			t.Errorf("%s: %+v, %v; want %q", spec, selection.Root, err, want)
		}
	}
}
