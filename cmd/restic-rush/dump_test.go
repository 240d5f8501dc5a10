//go:build unix

package main

import (
	"syscall"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestADumpThatNobodyReadsLeavesNoLock(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	f.Commit(f.File("large", string(testrepo.Noise(1, 8<<20))))
	for _, want := range []int{exitInterrupted, exitClosedPipe} {
		cmd := rush(t, repo, "dump", "latest", "/")
		pipe, err := cmd.StdoutPipe()
		testrepo.Must(t, err)
		testrepo.Must(t, cmd.Start())
		_, err = pipe.Read(make([]byte, 1))
		testrepo.Must(t, err)
		if want == exitInterrupted {
			testrepo.Must(t, cmd.Process.Signal(syscall.SIGTERM))
		} else {
			testrepo.Must(t, pipe.Close())
		}
		if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != want {
			t.Errorf("%v, want %d", cmd.ProcessState, want)
		}
		assertNoLock(t, repo.Dir)
	}
}
