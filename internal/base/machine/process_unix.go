//go:build unix

package machine

import (
	"os"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/sys/unix"
)

// Descriptors is how many files the process may have open.
func Descriptors() int {
	var limit unix.Rlimit
	if unix.Getrlimit(unix.RLIMIT_NOFILE, &limit) != nil {
		return usualDescriptors
	}
	return int(min(limit.Cur, 1<<20))
}

// PeakMemory is the most bytes that the process has had resident, or 0 if unknown.
func PeakMemory() int64 {
	// On Linux, getrusage starts from the peak of the parent process.
	status, _ := os.ReadFile("/proc/self/status")
	if _, rest, found := strings.Cut(string(status), "VmHWM:"); found {
		kib, _ := strconv.ParseInt(strings.Fields(rest)[0], 10, 64)
		return kib << 10
	}
	var usage unix.Rusage
	if unix.Getrusage(unix.RUSAGE_SELF, &usage) != nil {
		return 0
	}
	peak := int64(usage.Maxrss) //nolint:unconvert // The field's type differs between systems.
	if runtime.GOOS == "darwin" {
		return peak
	}
	return peak << 10
}

// GrowDescriptorTable makes room for n descriptors. Linux doubles the table on
// demand, and each time stalls every thread that opens a file for milliseconds.
func GrowDescriptorTable(n int) {
	if fd, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, n-1); err == nil {
		_ = unix.Close(fd)
	}
}
