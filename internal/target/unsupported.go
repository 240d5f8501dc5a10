//go:build !unix

package target

import (
	"context"
	"errors"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

// IsEmpty need not know on this system.
func IsEmpty(string) bool { return false }

// Write is not offered on this system.
func Write(context.Context, *session.Session, *catalog.Selection, []string, Options) (Outcome, error) {
	return Outcome{}, errors.New("restic-rush cannot restore this system's metadata; use restic for the restore")
}

// PutBack has nothing to do where nothing is written.
func PutBack(context.Context, *session.Session, *catalog.Selection, Options) (int, error) {
	return 0, nil
}
