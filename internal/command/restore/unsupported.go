//go:build !unix

package restore

import (
	"context"
	"errors"

	"github.com/restic-rush/restic-rush/internal/source/session"
)

type restorer struct{}

var errUnsupported = errors.New("restic-rush cannot restore this system's metadata; use restic for the restore")

// Run is not offered on this system.
func Run(context.Context, *session.Session, session.Selection, Options) (*Result, error) {
	return nil, errUnsupported
}

// Missing is not offered on this system.
func Missing(context.Context, *session.Session, session.Selection, Options) (*Gap, error) {
	return nil, errUnsupported
}

// Verify is not offered on this system.
func (*Result) Verify(context.Context) (int, error) { return 0, errUnsupported }
