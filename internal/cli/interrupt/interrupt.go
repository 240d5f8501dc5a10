// Package interrupt turns the signals that would kill the process into a
// cancelled context, so that it can remove its lock first.
package interrupt

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"syscall"
)

// Error is the cause of a context that a signal cancelled.
type Error struct{ Signal os.Signal }

func (e Error) Error() string { return fmt.Sprintf("signal %v received", e.Signal) }

// Unwrap makes the error a context.Canceled, since some callees return the cause.
func (Error) Unwrap() error { return context.Canceled }

// Notify calls cancel on SIGINT or SIGTERM, for the rest of the process's life.
// Further signals do nothing: supervisors often send two.
func Notify(cancel context.CancelCauseFunc) {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	// These two are dropped; signal.Ignore would pass that on to child processes.
	// restic sends SIGHUP to a lock's holder to see whether it is alive. A closed
	// connection raises SIGPIPE too, and a closed output shows as a failed write.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGHUP, syscall.SIGPIPE)
	go func() { cancel(Error{<-signals}) }()
}

// Await returns the result of a call that cannot be cancelled, such as a read
// from a terminal or pipe. If ctx ends first, the call is left behind.
func Await[T any](ctx context.Context, call func() (T, error)) (T, error) {
	var value T
	done := make(chan error, 1)
	go func() {
		var err error
		value, err = call()
		done <- err
	}()
	select {
	case err := <-done:
		return value, err
	case <-ctx.Done():
		return *new(T), ctx.Err()
	}
}
