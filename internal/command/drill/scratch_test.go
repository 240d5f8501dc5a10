//go:build unix

package drill

import (
	"context"
	"errors"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/pkg/xattr"

	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/command/restore"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
)

// cancelling ends a context when a command first writes.
type cancelling context.CancelFunc

func (c cancelling) Write(data []byte) (int, error) {
	c()
	return len(data), nil
}

func TestScratch(t *testing.T) {
	t.Parallel()
	source := testrepo.Files{
		"content": "c", "size": "s", "mode": "m", "time": "t", "gone": "g", "type": "t", "attr": "a", "h1": "h", "d/big": string(testrepo.Noise(1, 3<<20)),
	}.Write(t, t.TempDir())
	testrepo.Must(t, errors.Join(os.Symlink("content", source+"/link"), os.Link(source+"/h1", source+"/h2"), syscall.Mkfifo(source+"/fifo", 0o600)))
	hasXattrs := xattr.Set(source+"/attr", "user.a", []byte("1")) == nil
	repo := testrepo.New(t)
	repo.Backup(t, source)

	run := func(ctx context.Context, t *testing.T, o Options, output io.Writer) *report.Report {
		r := report.New("")
		o.Snapshot, o.Scratch = "latest", testrepo.Files{"mine": "kept"}.Write(t, t.TempDir())
		o.CommandOutput = func() (io.Writer, func()) { return output, func() {} }
		if err := Run(ctx, testsession.Open(t, repo.Dir, session.Tuning{Memory: 1}), o, r); err != nil {
			Record(r, err)
		}
		if left, _ := os.ReadDir(o.Scratch); len(left) != 1 || left[0].Name() != "mine" {
			t.Errorf("the scratch directory holds %v", left)
		}
		r.Conclude()
		return r
	}

	t.Run("commands", func(t *testing.T) {
		expect(t, run(t.Context(), t, Options{Command: `cmp "$RESTIC_RUSH_DRILL_DIR/content" link && ln -s "` + source + `" out && chmod 0 d`}, io.Discard))
		if _, err := os.Stat(source + "/d/big"); err != nil {
			t.Errorf("the cleanup followed a link: %v", err)
		}
		expect(t, run(t.Context(), t, Options{Command: "exit 3"}, io.Discard), "command []")
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		expect(t, run(ctx, t, Options{Command: "echo started; sleep 600"}, cancelling(cancel)), "error []")
	})

	t.Run("a command's end and last words", func(t *testing.T) {
		r := run(t.Context(), t, Options{Command: "sleep 600", CommandTimeout: time.Millisecond}, io.Discard)
		if expect(t, r, "command []"); !r.Passed && !strings.Contains(r.Problems[0].Message, "--run-timeout") {
			t.Error(r.Problems[0].Message)
		}
		expect(t, run(t.Context(), t, Options{Command: "sleep 600 &"}, io.Discard))
		r = run(t.Context(), t, Options{Command: "yes line | head -n 50000; echo why >&2; exit 1"}, io.Discard)
		if expect(t, r, "command []"); !r.Passed && r.Problems[0].Output != strings.Repeat("line\n", (keptOutput-len("why\n"))/5)+"why" {
			t.Errorf("the output is %q", r.Problems[0].Output)
		}
	})

	t.Run("read-back expects what was asked for", func(t *testing.T) {
		expect(t, run(t.Context(), t, Options{Restore: restore.Options{Xattrs: func(string) bool { return false }}}, nil))
		foreign := testrepo.New(t)
		f := foreign.Forge(t)
		file := f.File("a", "a")
		file.UID, file.GID, file.User = 4321, 4321, "root"
		pack := f.Commit(file)
		spoil(t, foreign, foreign.Dir+"/data/"+pack[:2]+"/"+pack, func(data []byte) []byte { return append(data, make([]byte, 1000)...) }) // for a header
		for _, o := range []restore.Options{{NoOwnership: true}, {OwnershipByName: true}} {
			expect(t, drillAt(t, foreign.Dir, Options{Scratch: t.TempDir(), Restore: o}))
		}
	})

	t.Run("filters", func(t *testing.T) {
		for pattern, want := range map[string][]string{"big": nil, "h2": nil, "nothing": {"error []"}} {
			only, err := filter.New(filter.Rules{Include: filter.Patterns{Exact: []string{pattern}}})
			testrepo.Must(t, err)
			expect(t, run(t.Context(), t, Options{Filter: only}, nil), want...)
		}
	})

	t.Run("read-back finds each difference", func(t *testing.T) {
		d, copies := restoreLatest(t, repo)
		dir := copies[0].dir + "/"
		rewrite := func(name, content string) error {
			info, err := os.Stat(dir + name)
			testrepo.Must(t, err)
			return errors.Join(os.Remove(dir+name), os.WriteFile(dir+name, []byte(content), 0), os.Chmod(dir+name, info.Mode()), os.Chtimes(dir+name, time.Time{}, info.ModTime()))
		}
		testrepo.FlipByte(t, dir+"d/big", 3<<20-1)
		testrepo.Must(t, errors.Join(rewrite("content", "x"), rewrite("size", "ss"), rewrite("h2", "h"), rewrite("attr", "a"),
			os.Chmod(dir+"mode", 0o711), os.Chtimes(dir+"time", time.Time{}, time.Unix(5, 0)), os.Remove(dir+"gone"),
			os.Remove(dir+"type"), os.Mkdir(dir+"type", 0o700), os.WriteFile(dir+"extra", nil, 0o600), os.Remove(dir+"link"), os.Symlink("x", dir+"link")))
		testrepo.Must(t, d.readBack(t.Context(), copies[0]))
		for _, path := range []string{"/content", "/size", "/h2", "/mode", "/time", "/gone", "/type", "/extra", "/link", "/d/big"} {
			if !copies[0].failed[path] {
				t.Errorf("%s passes", path)
			}
		}
		if failed := copies[0].failed; failed["/attr"] != hasXattrs || failed["/h1"] || failed["/fifo"] || failed["/d"] {
			t.Errorf("these fail: %v", failed)
		}
	})
}

// restoreLatest takes a drill up to its read-back.
func restoreLatest(t *testing.T, repo *testrepo.Repo) (*drill, []*restored) {
	t.Helper()
	r := report.New("")
	d := &drill{Options: Options{Snapshot: "latest"}, session: testsession.Open(t, repo.Dir, session.Tuning{}), report: r, findings: newFindings(r)}
	var err error
	d.index, err = d.session.Index()
	testrepo.Must(t, errors.Join(err, d.choose(t.Context())))
	copies, err := d.restoreEach(t.Context(), t.TempDir())
	testrepo.Must(t, err)
	return d, copies
}

// The file grows after the restore, so that the test need not hash 4 GiB.
func TestReadBackOpensAFileOver4GiB(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	f.Commit(f.File("image", "a"))
	d, copies := restoreLatest(t, repo)
	path := copies[0].dir + "/image"
	info, err := os.Stat(path)
	testrepo.Must(t, err)
	testrepo.Must(t, errors.Join(os.Truncate(path, 1<<32+1), os.Chtimes(path, time.Time{}, info.ModTime())))
	testrepo.Must(t, d.readBack(t.Context(), copies[0]))
	if problems := d.report.Problems; len(problems) != 1 || problems[0].Message != differs("size").Error() {
		t.Errorf("want only that the size differs, got:\n%s", d.report.Text(false))
	}
}
