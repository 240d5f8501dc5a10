package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/restic-rush/restic-rush/internal/cli/handover"
)

func handOver(command string, args []string) (exitCode int, err error) {
	restic, err := handover.Find()
	if err != nil {
		return 0, fmt.Errorf("restic-rush leaves the command %q to restic, but %w", command, err)
	}
	return restic.Run(args)
}

func handOverRestore(args []string) (exitCode int, err error) {
	fmt.Fprintln(os.Stderr, "Notice: restic-rush does not restore Windows metadata, so restic does this restore. "+
		"RESTIC_RUSH_* variables do not apply.")
	return handOver("restore", args)
}

// hasRestic is true for a wrongly named restic too, so that the user hears of it.
func hasRestic() bool {
	_, err := handover.Find()
	return !errors.Is(err, handover.ErrNotFound)
}
