package backend

import (
	"errors"
	"time"
)

var (
	// ErrUnreadable is wrapped by errors about one file that the disk cannot deliver.
	ErrUnreadable = errors.New("file is unreadable")
	// ErrUnreachable is wrapped by errors about a server that could not be connected to.
	ErrUnreachable = errors.New("cannot reach the server")
	// ErrDenied is wrapped by errors about a refusal that may concern the account, one file, or one request too many.
	ErrDenied = errors.New("check the credentials and what they permit")
	// ErrStalled is the cause with which the context of a request that makes no progress is cancelled.
	ErrStalled = errors.New("the server stopped answering")
)

// IsFileFault reports whether err concerns one file, so that others may still be read.
func IsFileFault(err error) bool {
	return errors.Is(err, ErrNotFound) || errors.Is(err, ErrTooShort) ||
		errors.Is(err, ErrArchived) || errors.Is(err, ErrUnreadable)
}

type permanentError struct{ error }

func (e permanentError) Unwrap() error { return e.error }

// Permanent marks an error that trying again will not cure. It keeps nil as nil.
func Permanent(err error) error {
	if err == nil {
		return nil
	}
	return permanentError{err}
}

// IsPermanent reports whether trying again after err is pointless.
func IsPermanent(err error) bool {
	return IsFileFault(err) || errors.As(err, new(permanentError))
}

type misconfiguredError struct{ error }

func (e misconfiguredError) Unwrap() error { return e.error }

// Misconfigured marks an error that points to a wrong setting. It is permanent, unless the same settings have worked before.
func Misconfigured(err error) error { return misconfiguredError{Permanent(err)} }

// IsMisconfigured reports whether err was marked by Misconfigured.
func IsMisconfigured(err error) bool { return errors.As(err, new(misconfiguredError)) }

type doubtfulError struct{ error }

func (e doubtfulError) Unwrap() error { return e.error }

// Doubtful marks a permanent error that a passing fault can cause too. It is to be believed once it has lasted a while.
func Doubtful(err error) error { return doubtfulError{err} }

// IsDoubtful reports whether err was marked by Doubtful.
func IsDoubtful(err error) bool { return errors.As(err, new(doubtfulError)) }

// ThrottledError says that the server wants fewer requests.
type ThrottledError struct {
	Err        error
	RetryAfter time.Duration // 0 if the server named no time
}

func (e *ThrottledError) Error() string { return e.Err.Error() }

func (e *ThrottledError) Unwrap() error { return e.Err }
