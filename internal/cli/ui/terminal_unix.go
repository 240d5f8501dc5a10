//go:build unix

package ui

import (
	"errors"
	"os"
	"os/signal"

	"golang.org/x/sys/unix"
)

func canRedraw() bool {
	kind := os.Getenv("TERM")
	return kind != "" && kind != "dumb"
}

// inForeground is false for a job that would scribble over the shell's prompt.
func inForeground(terminal *os.File) bool {
	owner, err := unix.IoctlGetInt(int(terminal.Fd()), unix.TIOCGPGRP)
	return err != nil || owner == unix.Getpgrp()
}

// StatusSignals delivers the signals with which a user asks how far the work is.
func StatusSignals() <-chan os.Signal {
	signals := make(chan os.Signal, 1)
	signal.Notify(signals, unix.SIGUSR1)
	if info := unix.SignalNum("SIGINFO"); info != 0 { // Ctrl-T on macOS and the BSDs
		signal.Notify(signals, info)
	}
	return signals
}

func isClosedPipe(err error) bool { return errors.Is(err, unix.EPIPE) }
