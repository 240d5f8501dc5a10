package main

import (
	"context"
	"errors"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// The exit codes are restic's.
const (
	exitFailure       = 1
	exitNoRepository  = 10
	exitLocked        = 11
	exitWrongPassword = 12
	exitInterrupted   = 130
	exitClosedPipe    = 141 // what a shell reports for a program that SIGPIPE killed
)

var errClosedPipe = errors.New("stopped, because nobody reads the output any more")

// An exitError lets a command choose its own exit code.
type exitError struct {
	code int
	err  error
}

func (e exitError) Error() string { return e.err.Error() }
func (e exitError) Unwrap() error { return e.err }

// stopped is the error of a command whose context was cancelled.
func stopped(ctx context.Context) error {
	cause := context.Cause(ctx)
	if errors.Is(cause, errClosedPipe) {
		return exitError{exitClosedPipe, cause}
	}
	return exitError{exitInterrupted, cause}
}

func exitCodeOf(err error) int {
	var chosen exitError
	switch {
	case err == nil:
		return 0
	case errors.As(err, &chosen):
		return chosen.code
	case errors.Is(err, repoadapter.ErrNoRepository):
		return exitNoRepository
	case errors.Is(err, repoadapter.ErrLocked):
		return exitLocked
	case errors.Is(err, repoadapter.ErrWrongPassword):
		return exitWrongPassword
	}
	return exitFailure
}
