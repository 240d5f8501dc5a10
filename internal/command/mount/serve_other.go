//go:build !linux || 386 || arm

package mount

import (
	"context"
	"errors"

	"github.com/restic-rush/restic-rush/internal/source/session"
)

// Supported is false but on 64-bit Linux. On 32 bits, go-fuse 2.12 does not compile,
// and earlier releases copy every byte that is read once more.
const Supported = false

var errNotLinux = errors.New("restic-rush mounts only on 64-bit Linux; use restic mount")

// Prepare fails on this system.
func Prepare(Options, func(string)) error { return errNotLinux }

// Serve fails on this system.
func Serve(context.Context, *session.Session, Options) error { return errNotLinux }
