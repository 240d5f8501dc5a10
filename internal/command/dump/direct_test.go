//go:build unix

package dump

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target/bypass"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
)

// This is what `{ echo; dump; dump; echo; } > file` does.
func TestDumpsAroundThePageCacheFollowEachOther(t *testing.T) {
	t.Parallel()
	repo := variedRepo(t)
	content := map[string][]byte{"big": repo.Run(t, "dump", "--no-lock", "latest", "big"), "/": repo.Run(t, "dump", "--no-lock", "latest", "/")}
	for _, c := range []struct {
		mode   bypass.Mode
		flags  int
		direct bool
	}{{bypass.Always, 0, true}, {bypass.Always, os.O_APPEND, false}, {bypass.Never, 0, false}} {
		out, err := os.OpenFile(filepath.Join(t.TempDir(), "out"), os.O_WRONLY|os.O_CREATE|c.flags, 0o600)
		testrepo.Must(t, err)
		var want []byte
		for path, data := range content {
			s := testsession.Open(t, repo.Dir, session.Tuning{})
			_, err := out.WriteString("line\n")
			testrepo.Must(t, err)
			testrepo.Must(t, Run(t.Context(), s, testsession.Find(t, s, "latest"), Options{Path: path, Stdout: out, DirectIO: c.mode}))
			want = append(append(want, "line\n"...), data...)
			if got := s.Stats().BytesDirect; got > 0 != (c.direct && fsops.Describe(int(out.Fd())).Direct) {
				t.Errorf("%+v, %s: %d bytes went around the cache", c, path, got)
			}
		}
		testrepo.Must(t, out.Close())
		if got, err := os.ReadFile(out.Name()); err != nil || !bytes.Equal(got, want) {
			t.Errorf("%+v: %d bytes that differ from restic's %d: %v", c, len(got), len(want), err)
		}
	}
}
