package session

import (
	"context"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// Renewed returns a view of the session with the index that the repository has now, or s itself
// if that is unchanged. Blobs hold only for the view that gave them. A view is not closed.
func (s *Session) Renewed(ctx context.Context) (*Session, error) {
	old, err := s.Index()
	if err != nil {
		return nil, err
	}
	ix, err := s.Repo.Refresh(ctx, old, s.indexProgress)
	if err != nil {
		return nil, err
	} else if ix == old {
		return s, nil
	}
	view := *s
	view.listed = func() (*repoadapter.Index, error) { return ix, nil }
	view.index = s.rescuing(view.listed)
	return &view, nil
}
