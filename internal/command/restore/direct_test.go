//go:build unix

package restore

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/target"
	"github.com/restic-rush/restic-rush/internal/target/bypass"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestFilesWrittenAroundThePageCacheAreExact(t *testing.T) {
	t.Parallel()
	image := noise(1, 12*mib+1)
	source, _, j := backedUp(t, testrepo.Files{"a": image, "shifted": image[1000:], "twice": image + image, "small": "s"})
	dir, err := os.Open(source)
	must(t, err)
	fit := fsops.Describe(int(dir.Fd())).Direct
	must(t, dir.Close())
	for _, order := range []target.WriteOrder{target.AnyOrder, target.SequentialOrder} {
		for _, mode := range []bypass.Mode{bypass.Always, bypass.Never} {
			j.Target, j.WriteOrder, j.DirectIO, j.NoReflink = filepath.Join(t.TempDir(), "target"), order, mode, true
			got := j.run(t).stats.BytesDirect
			testrepo.AssertSameTree(t, j.Target, source)
			if wanted := fit && mode == bypass.Always; wanted && got < 46*mib || !wanted && got != 0 {
				t.Errorf("order %d, mode %d: %d bytes went around the cache", order, mode, got)
			}
		}
	}
}

func TestARestoreLargerThanTheWriteCacheIsExact(t *testing.T) {
	t.Parallel()
	image := strings.Repeat(noise(1, 9*mib), 8)
	source, _, j := backedUp(t, testrepo.Files{"a": image, "b": image[1000:]})
	j.WriteCache = 1
	j.run(t)
	testrepo.AssertSameTree(t, j.Target, source)
}
