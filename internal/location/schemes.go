package location

import (
	"context"
	"time"

	"github.com/restic-rush/restic-rush/internal/disk"
	"github.com/restic-rush/restic-rush/internal/link"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/local"
	"github.com/restic-rush/restic-rush/repoadapter/backend/rest"
)

var schemes = map[string]opener{"local": openLocal, "rest": openREST}

func openLocal(_ context.Context, s *setup) (backend.Backend, error) {
	s.link.Medium, s.link.RetryFor = link.Disk, time.Minute
	if disk.Rotational(s.rest) {
		s.link.Medium = link.SpinningDisk
	}
	return local.New(s.rest), s.apply(settings{})
}

func openREST(_ context.Context, s *setup) (backend.Backend, error) {
	base, err := rest.Parse(s.rest)
	if err != nil {
		return nil, err
	}
	transport, err := s.transport()
	if err != nil {
		return nil, err
	}
	return rest.New(base, transport), s.apply(settings{})
}
