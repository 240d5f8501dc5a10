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

func notifyOnStatusSignal(signals chan<- os.Signal) {
	signal.Notify(signals, unix.SIGUSR1)
	if info := unix.SignalNum("SIGINFO"); info != 0 { // Ctrl-T on macOS and the BSDs
		signal.Notify(signals, info)
	}
}

func isClosedPipe(err error) bool { return errors.Is(err, unix.EPIPE) }
