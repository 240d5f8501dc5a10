package trial

import (
	"fmt"
	"os"
	"runtime"
	"strings"
	"time"
)

const (
	watchInterval  = 20 * time.Millisecond
	ticksPerSecond = 100 // USER_HZ
)

// resetOwnPeak lowers this process's peak to its present size.
func resetOwnPeak() { _ = os.WriteFile("/proc/self/clear_refs", []byte("5"), 0) }

// watchPeak follows a child that has just started. The peak that Linux reports for
// a child starts from its parent's, so it counts only if it is above that. Below
// it, the last sample of the child's own peak stands in.
func watchPeak(pid int) (finish func(reported int64) int64) {
	inherited := peakOf(os.Getpid())
	stop, sampled := make(chan struct{}), make(chan int64)
	go func() {
		var peak int64
		for tick := time.Tick(watchInterval); ; {
			peak = max(peak, peakOf(pid))
			select {
			case <-tick:
			case <-stop:
				sampled <- peak
				return
			}
		}
	}()
	return func(reported int64) int64 {
		close(stop)
		// The kernel's counts of resident pages are only nearly exact.
		if peak := <-sampled; reported <= inherited+inherited/16 {
			return peak
		}
		return reported
	}
}

func peakOf(pid int) int64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid))
	_, rest, _ := strings.Cut(string(status), "VmHWM:")
	var kib int64
	_, _ = fmt.Sscan(rest, &kib)
	return kib << 10
}

// machineCPU is the seconds that all processes have computed since boot.
func machineCPU() float64 {
	stat, _ := os.ReadFile("/proc/stat")
	var user, nice, system float64
	_, _ = fmt.Sscanf(string(stat), "cpu %f %f %f", &user, &nice, &system)
	return (user + nice + system) / ticksPerSecond
}

// machineCores also counts the cores that this process may not use.
func machineCores() int {
	stat, _ := os.ReadFile("/proc/stat")
	return max(strings.Count(string(stat), "\ncpu"), runtime.NumCPU())
}
