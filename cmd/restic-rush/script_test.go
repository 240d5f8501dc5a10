//go:build unix

package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestMain(m *testing.M) {
	if name := filepath.Base(os.Args[0]); name == "restic" || name == "link" { // installed under that name by a script
		main()
	}
	testscript.Main(m, map[string]func(){"restic-rush": main})
}

// scriptRepo has three snapshots, oldest first:
//
//	host one, tags x and y: first.txt
//	host two, tag x:        second.txt
//	host three:             the tree below
func scriptRepo(t *testing.T) *testrepo.Repo {
	t.Helper()
	repo := testrepo.New(t)
	backup := func(files testrepo.Files, args ...string) {
		repo.Backup(t, files.Write(t, t.TempDir()), args...)
	}
	backup(testrepo.Files{"first.txt": "1\n"}, "--host", "one", "--tag", "x,y", "--time", "2021-01-01 00:00:00")
	backup(testrepo.Files{"second.txt": "2\n"}, "--host", "two", "--tag", "x", "--time", "2022-01-01 00:00:00")
	backup(testrepo.Files{
		"top.bin":           "top\n",
		"docs/a.txt":        "alpha\n",
		"docs/B.TXT":        "beta\n",
		"docs/a, b.txt":     "comma\n",
		"docs/deep/c.log":   "log\n",
		"odd/-dash":         "dash\n",
		"odd/[1]*":          "brackets\n",
		"odd/1x":            "no brackets\n",
		"odd/esc\x1b[2J\nx": "escape\n",
	}, "--host", "three", "--time", "2023-01-01 00:00:00")
	return repo
}

// TestScripts runs testdata/script/*.txtar. Each script has its own copy of
// scriptRepo at $RESTIC_REPOSITORY, its password in $RESTIC_PASSWORD, real restic at
// $RESTIC and the example at $EXAMPLE. A script that leaves a lock behind fails.
func TestScripts(t *testing.T) {
	repo := scriptRepo(t)
	example, err := filepath.Abs("../../testdata/example")
	testrepo.Must(t, err)
	testscript.Run(t, testscript.Params{
		Dir:                 "testdata/script",
		RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			dir := filepath.Join(env.WorkDir, "repo")
			env.Setenv("RESTIC_REPOSITORY", dir)
			env.Setenv("RESTIC_RUSH_WINDOW", os.Getenv("RESTIC_RUSH_WINDOW"))
			env.Setenv("RESTIC_PASSWORD", testrepo.Password)
			env.Setenv("RESTIC_CACHE_DIR", filepath.Join(env.WorkDir, "cache"))
			// No script may pass by being handed over unawares.
			env.Setenv("RESTIC_RUSH_RESTIC", filepath.Join(env.WorkDir, "no-restic"))
			env.Setenv("RESTIC", testrepo.Restic(t))
			env.Setenv("EXAMPLE", example)
			env.Defer(func() { assertNoLock(t, dir) })
			return os.CopyFS(dir, os.DirFS(repo.Dir))
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": scriptExits,
			"holds": scriptHolds,
			"lock":  func(ts *testscript.TestScript, _ bool, args []string) { scriptLock(t, ts, repo, args[0]) },
		},
	})
}

func locks(repoDir string) []string {
	names, _ := filepath.Glob(filepath.Join(repoDir, "locks", "[0-9a-f]*"))
	return names
}

func assertNoLock(t *testing.T, repoDir string) {
	t.Helper()
	if left := locks(repoDir); len(left) > 0 {
		t.Errorf("locks were left behind: %q", left)
	}
}

// scriptExits is "exits CODE PROGRAM ARG...": exec that expects an exit code.
func scriptExits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	var exit *exec.ExitError
	if err := ts.Exec(args[1], args[2:]...); errors.As(err, &exit) {
		code = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("exit code %d, want %s", code, args[0])
	}
}

// scriptHolds is "holds DIR FILE...": the directory has exactly these files, in this order.
func scriptHolds(ts *testscript.TestScript, _ bool, args []string) {
	dir := ts.MkAbs(args[0])
	var files []string
	ts.Check(filepath.WalkDir(dir, func(path string, entry os.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files = append(files, path[len(dir)+1:])
		}
		return err
	}))
	if got, want := fmt.Sprintf("%q", files), fmt.Sprintf("%q", args[1:]); got != want {
		ts.Fatalf("%s holds %s, want %s", args[0], got, want)
	}
}

// scriptLock is "lock DIR": it copies the repository there, with another host's exclusive lock.
func scriptLock(t *testing.T, ts *testscript.TestScript, repo *testrepo.Repo, dir string) {
	locked := &testrepo.Repo{Dir: ts.MkAbs(dir)}
	ts.Check(os.CopyFS(locked.Dir, os.DirFS(repo.Dir)))
	lock := fmt.Sprintf(`{"time":%q,"exclusive":true,"hostname":"elsewhere","pid":1}`, time.Now().Format(time.RFC3339))
	locked.Store(t, "locks", repo.Seal(t, []byte(lock)))
}
