package ui

import (
	"errors"
	"os"

	"golang.org/x/sys/windows"
)

// canRedraw is false because a console need not understand escape sequences.
func canRedraw() bool { return false }

func inForeground(*os.File) bool { return true }

// StatusSignals delivers nothing: Windows has no signal that asks for a status.
func StatusSignals() <-chan os.Signal { return nil }

func isClosedPipe(err error) bool {
	return errors.Is(err, windows.ERROR_BROKEN_PIPE) || errors.Is(err, windows.ERROR_NO_DATA)
}
