// Package machine tells what this process may use, and has used.
package machine

import (
	"fmt"
	"math"
	"os"
	"path"
	"strconv"
	"strings"
	"sync"
)

// These stand in where the system does not tell.
const (
	usualDescriptors = 1024
	usualWriteCache  = 1 << 30
)

// leastRoom keeps a budget from coming to nothing.
const leastRoom = 4 << 20

// MemoryLimit is the machine's memory or what a cgroup or ulimit leaves of it, or math.MaxInt64 if none is known.
var MemoryLimit = sync.OnceValue(func() int64 {
	return min(installedMemory("/proc/meminfo"), cgroupLimit("/proc/self/cgroup", "/sys/fs/cgroup"), ulimitRoom("/proc/self"))
})

// MaxBuffers is the most bytes of buffers that the address space takes. A 32-bit
// process may have only 2 GiB, which they share with the heap and the mapped index.
func MaxBuffers() int64 {
	if strconv.IntSize == 32 {
		return 512 << 20
	}
	return math.MaxInt64
}

func installedMemory(meminfo string) int64 {
	text, _ := os.ReadFile(meminfo)
	var kib int64
	if _, err := fmt.Sscanf(string(text), "MemTotal: %d kB", &kib); err != nil || kib <= 0 {
		return math.MaxInt64
	}
	return kib << 10
}

func cgroupLimit(membership, mount string) int64 {
	limit := int64(math.MaxInt64)
	groups, _ := os.ReadFile(membership)
	for line := range strings.Lines(string(groups)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		if len(fields) != 3 || fields[1] != "" && !strings.Contains(fields[1], "memory") {
			continue
		}
		root, names := mount, []string{"memory.max", "memory.high"}
		if fields[1] != "" {
			root, names = mount+"/memory", []string{"memory.limit_in_bytes"}
		}
		for group := path.Clean("/" + fields[2]); ; group = path.Dir(group) {
			for _, name := range names {
				text, _ := os.ReadFile(path.Join(root, group, name))
				if n, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil {
					limit = min(limit, n)
				}
			}
			if group == "/" {
				break
			}
		}
	}
	return limit
}

// ulimitRoom is what `ulimit -d` and `-v` leave. They count reserved addresses, of which Go has taken many already.
func ulimitRoom(process string) int64 {
	limits, _ := os.ReadFile(process + "/limits")
	status, _ := os.ReadFile(process + "/status")
	room := int64(math.MaxInt64)
	for limit, use := range map[string]string{"Max data size": "VmData:", "Max address space": "VmSize:"} {
		if most, limited := numberAfter(limits, limit); limited && most > 0 {
			kib, _ := numberAfter(status, use)
			room = min(room, max(most-kib<<10, leastRoom))
		}
	}
	return room
}

// numberAfter reads the number that follows a label at the start of a line.
func numberAfter(text []byte, label string) (n int64, found bool) {
	for line := range strings.Lines(string(text)) {
		if rest, ok := strings.CutPrefix(line, label); ok {
			_, err := fmt.Sscan(rest, &n)
			return n, err == nil
		}
	}
	return 0, false
}

// WriteCache is how much can be written before the kernel makes the writer wait for the disk.
func WriteCache() int64 {
	vmstat, _ := os.ReadFile("/proc/vmstat")
	if pages, found := numberAfter(vmstat, "nr_dirty_threshold "); found {
		return pages * int64(os.Getpagesize())
	}
	return usualWriteCache
}
