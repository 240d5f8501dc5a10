package machine

import (
	"math"
	"path/filepath"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestCgroupLimit(t *testing.T) {
	for want, files := range map[int64]testrepo.Files{
		math.MaxInt64: {"self": "0::/a\n", "fs/a/memory.max": "max\n"},
		100:           {"self": "0::/a/b\n", "fs/a/b/memory.max": "300\n", "fs/a/memory.high": "100\n"},
		200:           {"self": "3:cpu:/x\n2:memory:/a\n", "fs/memory/a/memory.limit_in_bytes": "200\n"},
	} {
		dir := files.Write(t, t.TempDir())
		if got := cgroupLimit(filepath.Join(dir, "self"), filepath.Join(dir, "fs")); got != want {
			t.Errorf("%v: %d, want %d", files, got, want)
		}
	}
}

func TestInstalledMemory(t *testing.T) {
	dir := testrepo.Files{"small": "MemTotal:         439656 kB\nMemFree: 1 kB\n", "large": "MemTotal: 8388608 kB\n"}.Write(t, t.TempDir())
	for name, want := range map[string]int64{"small": 439656 << 10, "large": 8 << 30, "absent": math.MaxInt64} {
		if got := installedMemory(filepath.Join(dir, name)); got != want {
			t.Errorf("%s: %d, want %d", name, got, want)
		}
	}
}

func TestUlimitRoom(t *testing.T) {
	const status = "VmSize:\t 1048576 kB\nVmData:\t  102400 kB\n"
	for want, limits := range map[int64]string{
		math.MaxInt64: "Max data size   unlimited   unlimited   bytes\nMax address space   unlimited   unlimited   bytes\n",
		400 << 20:     "Max data size   524288000   unlimited   bytes\nMax address space   2147483648   unlimited   bytes\n",
		1 << 30:       "Max data size   unlimited   unlimited   bytes\nMax address space   2147483648   4294967296   bytes\n",
		leastRoom:     "Max data size   1000   1000   bytes\n",
	} {
		if got := ulimitRoom(testrepo.Files{"limits": limits, "status": status}.Write(t, t.TempDir())); got != want {
			t.Errorf("%q: %d, want %d", limits, got, want)
		}
	}
}
