package handover

import (
	"errors"
	"os"
	"os/exec"
	"os/signal"
)

func (r Restic) run(args []string) (int, error) {
	// The console sends Ctrl-C to restic too. Stay, to pass on its exit code.
	signal.Notify(make(chan os.Signal, 1), os.Interrupt)
	cmd := exec.Command(r.Path, args...)
	cmd.Env = r.Environ()
	cmd.Stdin, cmd.Stdout, cmd.Stderr = os.Stdin, os.Stdout, os.Stderr
	err := cmd.Run()
	var exit *exec.ExitError
	if errors.As(err, &exit) {
		return exit.ExitCode(), nil
	}
	return 0, err
}
