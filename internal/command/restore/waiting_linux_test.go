package restore

import (
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/testkit/faultfs"
)

// onceAfter has something happen just before the operation that follows the first call of a kind.
func (j *job) onceAfter(call fsops.Call, event func()) {
	var seen, happened atomic.Bool
	j.FS.Gate = faultfs.Func(func(op fsops.Op) error {
		if seen.Load() && happened.CompareAndSwap(false, true) {
			event()
		} else if op.Call == call {
			seen.Store(true)
		}
		return nil
	})
}

func (j job) temporaryPath(name string) string { return j.path(new(place.Dir).Temporary(name)) }

func TestAFileThatIsWrittenWhileItWaitsForItsName(t *testing.T) {
	t.Parallel()
	base := chunkedJob(t)
	base.Overwrite = decide.Never
	j := base
	j.run(t)
	want, err := os.Stat(j.path("file"))
	must(t, err)
	for name, c := range map[string]struct {
		content  string
		claimed  bool
		failures int
	}{
		"with other bytes":       {"FIRST second third", false, 1},
		"with the same bytes":    {chunked["file"], false, 0},
		"by a run that is alive": {chunked["file"], true, 1},
	} {
		j.Target = inMemory(t)
		var other *os.File
		j.onceAfter(fsops.CallSetTimes, func() { must(t, os.WriteFile(j.temporaryPath("file"), []byte(c.content), 0o600)) })
		if first := j.FS.Gate; c.claimed {
			j.FS.Gate = faultfs.Func(func(op fsops.Op) error {
				if op.Call == fsops.CallStat && j.path(op.Name) == j.temporaryPath("file") && other == nil {
					other, err = os.OpenFile(j.path(op.Name), os.O_WRONLY, 0)
					if must(t, err); !fsops.Claim(int(other.Fd())) {
						t.Error("the file is still claimed")
					}
				}
				return first.Pass(op)
			})
		}
		if out := j.attempt(t.Context(), t); len(out.failed) != c.failures {
			t.Errorf("%s: %v, %q", name, out.err, out.messages)
		}
		if other != nil {
			fsops.Unclaim(int(other.Fd()))
			must(t, other.Close())
		}
		j.FS.Gate = nil
		j.run(t)
		expectFiles(t, j.Target, chunked)
		if got, err := os.Stat(j.path("file")); err != nil || !got.ModTime().Equal(want.ModTime()) {
			t.Errorf("%s: the mtime is not the snapshot's (%v)", name, err)
		}
	}
}

func TestALeftoverThatIsStillBeingWrittenIsLeftToItsWriter(t *testing.T) {
	t.Parallel()
	j := chunkedJob(t)
	j.Overwrite = decide.Never
	temporary, theirs := j.temporaryPath("file"), strings.ToUpper(chunked["file"])
	must(t, os.WriteFile(temporary, []byte(theirs), 0o600))
	j.onceAfter(fsops.CallRead, func() { must(t, os.Chtimes(temporary, time.Time{}, time.Unix(1e9, 0))) })
	if out := j.attempt(t.Context(), t); len(out.failed) != 1 {
		t.Errorf("%v, %q", out.err, out.messages)
	}
	if got, err := os.ReadFile(temporary); string(got) != theirs {
		t.Errorf("it holds %q (%v)", got, err)
	}
}
