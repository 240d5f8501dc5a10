// Package trial times restore programs fairly: it measures a child process,
// sums up repeated runs, and checks that two outputs are equal.
package trial

import (
	"context"
	"os"
	"os/exec"
	"runtime/debug"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/machine"
)

// stopPatience is how long an interrupted child may take to remove its lock.
const stopPatience = time.Minute

// Usage is what one run took.
type Usage struct {
	Wall float64 `json:"wall_seconds"`
	CPU  float64 `json:"cpu_seconds"`
	// OtherCPU is what the rest of the machine used meanwhile. It is known only on Linux.
	OtherCPU   float64 `json:"other_cpu_seconds"`
	PeakMemory int64   `json:"peak_memory_bytes"`
}

// Busy is the share of the cores that the run used.
func (u Usage) Busy() float64 { return u.CPU / u.Wall / float64(machine.Cores()) }

// Disturbance is the share of the machine that other work used during the run.
func (u Usage) Disturbance() float64 { return u.OtherCPU / u.Wall / float64(machineCores()) }

// Command prepares a program that is interrupted, not killed, when ctx ends.
func Command(ctx context.Context, program string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = stopPatience
	return cmd
}

// Measure runs cmd to its end.
func Measure(cmd *exec.Cmd) (Usage, error) {
	debug.FreeOSMemory()
	resetOwnPeak()
	busyBefore, start := machineCPU(), time.Now()
	if err := cmd.Start(); err != nil {
		return Usage{}, err
	}
	peak := watchPeak(cmd.Process.Pid)
	err := cmd.Wait()
	u := Usage{Wall: time.Since(start).Seconds()}
	state := cmd.ProcessState
	u.PeakMemory = peak(reportedPeak(state))
	if state != nil {
		u.CPU = (state.UserTime() + state.SystemTime()).Seconds()
	}
	u.OtherCPU = max(machineCPU()-busyBefore-u.CPU, 0)
	return u, err
}
