package restore

import (
	"fmt"
	"os"
	"testing"

	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/testkit/faultfs"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestHalfMadeFilesOfACrowdedTargetAreKnownWithoutALog(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{}
	for i := range 300 {
		files[fmt.Sprintf("%03d", i)] = fmt.Sprint("content ", i)
	}
	source, repo := files.Write(t, scratch(t)), testrepo.New(t)
	repo.Backup(t, source)
	for _, mode := range []decide.Overwrite{decide.IfNewer, decide.Never} {
		for nth := 1; nth <= 6; nth++ {
			j, crash := job{repo: repo.Dir, Options: Options{Target: inMemory(t)}}, &faultfs.Crash{Nth: nth}
			j.FS.Gate = crash
			if j.attempt(t.Context(), t); !crash.Happened() {
				t.Fatalf("there was no change %d", nth)
			}
			must(t, crash.End(nil))

			// Neither a dry run nor one that is killed in turn may take the knowledge away.
			j.FS.Gate, j.Overwrite, j.DryRun = nil, mode, true
			j.run(t)
			crash = &faultfs.Crash{Nth: 2}
			j.FS.Gate, j.DryRun = crash, false
			j.attempt(t.Context(), t)
			must(t, crash.End(nil))

			j.FS.Gate = nil
			j.run(t)
			if testrepo.AssertSameTree(t, j.Target, source); t.Failed() {
				t.Fatalf("mode %d after change %d", mode, nth)
			}
		}
	}
}

func TestAFileEmptiedInAFinishedCrowdedTargetIsKept(t *testing.T) {
	t.Parallel()
	files := testrepo.Files{}
	for i := range 300 {
		files[fmt.Sprintf("%03d", i)] = "content"
	}
	_, _, j := backedUp(t, files)
	j.Target = inMemory(t)
	j.run(t)
	must(t, os.Truncate(j.path("007"), 0))
	files["007"], j.Overwrite = "", decide.Never
	j.run(t)
	expectFiles(t, j.Target, files)
}
