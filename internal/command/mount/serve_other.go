//go:build !linux

package mount

import (
	"context"
	"errors"

	"github.com/restic-rush/restic-rush/internal/source/session"
)

var errNotLinux = errors.New("restic-rush mounts only on Linux; use restic mount")

// Prepare fails on this system.
func Prepare(Options, func(string)) error { return errNotLinux }

// Serve fails on this system.
func Serve(context.Context, *session.Session, Options) error { return errNotLinux }
