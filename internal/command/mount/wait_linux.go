//go:build !386 && !arm

package mount

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// signalGrace is how long a request waits before it heeds signals. Many programs take EINTR
// from a file for a failure, so only a wait that looks like an outage is given up.
const signalGrace = time.Second

var errInterrupted = errors.New("interrupted")

// caller is the program behind a request.
type caller struct {
	interrupt <-chan struct{}
	// thread is set for a read. The kernel makes most reads on a program's behalf, and interrupts none of those.
	thread uint32
}

// await waits for done, as long as the mount and the caller do.
func await(ctx context.Context, c caller, done <-chan struct{}) error {
	select {
	case <-done:
		return nil
	default:
	}
	ticker := time.NewTicker(signalGrace)
	defer ticker.Stop()
	for {
		select {
		case <-done:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		case <-ticker.C:
			if c.interrupted() {
				return errInterrupted
			}
		}
	}
}

const stopSignals = 1<<(syscall.SIGHUP-1) | 1<<(syscall.SIGINT-1) | 1<<(syscall.SIGQUIT-1) | 1<<(syscall.SIGKILL-1) | 1<<(syscall.SIGTERM-1)

// interrupted lets only a signal to stop end a read, since in a mapping any error is fatal.
func (c caller) interrupted() bool {
	if pending := pendingSignals(c.thread); pending != 0 {
		return pending&stopSignals != 0
	}
	select {
	case <-c.interrupt:
		return true
	default:
		return false
	}
}

// pendingSignals is 0 for a thread that cannot be seen.
func pendingSignals(thread uint32) uint64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", thread))
	masks := map[string]uint64{}
	for line := range strings.Lines(string(status)) {
		name, value, _ := strings.Cut(line, ":")
		masks[name], _ = strconv.ParseUint(strings.TrimSpace(value), 16, 64) // Most lines are no masks.
	}
	return (masks["SigPnd"] | masks["ShdPnd"]) &^ masks["SigBlk"]
}
