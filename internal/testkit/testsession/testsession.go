// Package testsession opens sessions on the repositories of package testrepo.
package testsession

import (
	"net/http/httptest"
	"testing"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Open opens a location without lock or cache, until the test ends.
func Open(t testing.TB, location string, tuning session.Tuning) *session.Session {
	t.Helper()
	s, err := session.Open(t.Context(), session.Options{
		Repository: location, NoLock: true, NoCache: true, Tuning: tuning, Reporter: &progress.Silent{},
		Password: func(int) (string, error) { return testrepo.Password, nil },
	})
	testrepo.Must(t, err)
	t.Cleanup(func() { testrepo.Must(t, s.Close()) })
	return s
}

// Find resolves a snapshot, with an optional ":subfolder".
func Find(t testing.TB, s *session.Session, spec string) session.Selection {
	t.Helper()
	selection, err := s.Find(t.Context(), spec, repoadapter.SnapshotFilter{})
	testrepo.Must(t, err)
	return selection
}

// Serve puts a modelled link in front of a repository, and returns its location.
func Serve(t testing.TB, repo *testrepo.Repo, model slownet.Model) (string, *slownet.Server) {
	t.Helper()
	link := slownet.New(repo.Dir, model)
	server := httptest.NewServer(link)
	t.Cleanup(server.Close)
	return "rest:" + server.URL + "/", link
}
