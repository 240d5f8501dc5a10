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
