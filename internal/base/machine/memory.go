// Package machine tells what this process may use, and has used.
package machine

import (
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

// MemoryLimit is the tightest cgroup limit on this process, or math.MaxInt64.
var MemoryLimit = sync.OnceValue(func() int64 { return cgroupLimit("/proc/self/cgroup", "/sys/fs/cgroup") })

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

// WriteCache is how much can be written before the kernel makes the writer wait for the disk.
func WriteCache() int64 {
	vmstat, _ := os.ReadFile("/proc/vmstat")
	for line := range strings.Lines(string(vmstat)) {
		if text, ok := strings.CutPrefix(line, "nr_dirty_threshold "); ok {
			if pages, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64); err == nil {
				return pages * int64(os.Getpagesize())
			}
		}
	}
	return usualWriteCache
}
