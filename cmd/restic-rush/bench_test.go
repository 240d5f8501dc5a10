//go:build unix

package main

import (
	"bytes"
	"encoding/json"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/command/bench"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// A benchRun has a home and a scratch directory, which must both be empty at the end.
type benchRun struct {
	*exec.Cmd
	repo           *testrepo.Repo
	scratch        string
	stdout, stderr bytes.Buffer
}

const benchHost = "<b>host</b>"

// newBenchRun makes a shell script the installed restic. $REAL is the real one.
func newBenchRun(t *testing.T, script string, args ...string) *benchRun {
	t.Helper()
	t.Parallel()
	r := &benchRun{repo: testrepo.New(t), scratch: t.TempDir()}
	files := testrepo.Files{"docs/a.txt": "alpha", "docs/[1]*": "odd", "docs/1x": "no", "docs/big": string(testrepo.Noise(1, 3<<20)), "top": "top"}
	r.repo.Backup(t, files.Write(t, t.TempDir()), "--host", benchHost)
	home := t.TempDir()
	t.Cleanup(func() {
		for _, dir := range []string{home, r.scratch} {
			if left, _ := os.ReadDir(dir); len(left) > 0 {
				t.Errorf("%v was left behind", left)
			}
		}
	})
	r.Cmd = exec.CommandContext(t.Context(), "restic-rush", append([]string{"bench", "--scratch", r.scratch, "--pairs", "1"}, args...)...)
	r.Dir, r.Stdout, r.Stderr = t.TempDir(), &r.stdout, &r.stderr
	// A shell writes it, since a file that this process had open for writing may be busy in another test's fork.
	write := exec.Command("sh", "-c", `printf '#!/bin/sh\n%s\n' "$0" > restic && chmod +x restic`, script)
	write.Dir = r.Dir
	testrepo.Must(t, write.Run())
	r.Stdin = strings.NewReader(testrepo.Password + "\n")
	r.Env = append(testrepo.Environ(), "RESTIC_REPOSITORY="+r.repo.Dir, "RESTIC_RUSH_RESTIC="+filepath.Join(r.Dir, "restic"),
		"REAL="+testrepo.Restic(t), "HOME="+home, "XDG_CACHE_HOME="+home, "RESTIC_CACHE_DIR="+home)
	return r
}

func (r *benchRun) read(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile(filepath.Join(r.Dir, name))
	testrepo.Must(t, err)
	return string(data)
}

func (r *benchRun) expect(t *testing.T, code int, message string) {
	t.Helper()
	if got := r.ProcessState.ExitCode(); got != code || !strings.Contains(r.stderr.String(), message) {
		t.Fatalf("got exit code %d and %q, want %d and %q", got, &r.stderr, code, message)
	}
}

const loggingRestic = `printf '%s\n' "$*" >> calls; exec "$REAL" "$@"`

func TestBenchReportsAndDraws(t *testing.T) {
	r := newBenchRun(t, loggingRestic, "latest:/docs", "--json", "--html", "page.html", "--pairs", "2", "--exclude", "*.txt")
	server := httptest.NewServer(slownet.New(r.repo.Dir, slownet.Model{}))
	defer server.Close()
	r.Env = append(r.Env, "RESTIC_REPOSITORY=rest:"+strings.Replace(server.URL, "//", "//me:sesame@", 1))
	_ = r.Run()
	r.expect(t, 0, "this will download about 21.0")

	var report bench.Report
	testrepo.Must(t, json.Unmarshal(r.stdout.Bytes(), &report))
	if len(report.Results) != 3 || report.Subject.Entries != 3 || report.Subject.Bytes != 3<<20+5 {
		t.Fatalf("got %s", &r.stdout)
	}
	for _, result := range report.Results {
		run := result.Typical()
		if len(result.Runs) != 2 || run.CPU <= 0 || run.PeakMemory < 1<<20 || run.Progress[len(run.Progress)-1].Bytes != report.Subject.Bytes {
			t.Errorf("got %+v", result)
		}
	}
	calls, page := r.read(t, "calls"), r.read(t, "page.html")
	if strings.Count(calls, report.Subject.Snapshot+":/docs\n") != 4 || strings.Count(calls, "rest.connections=32") != 2 {
		t.Errorf("restic was called as\n%s", calls)
	}
	if secret := regexp.MustCompile(testrepo.Password + "|sesame").FindString(calls + page + r.stdout.String() + r.stderr.String()); secret != "" {
		t.Errorf("%s was shown", secret)
	}
	if charts := strings.Count(page, "<h2>"); charts != 5 {
		t.Errorf("the page has %d charts, want 5", charts)
	}
	if found := regexp.MustCompile(benchHost + `|<script|<link|<img|src=|href=|url\(|NaN|Inf\b|ZgotmplZ`).FindString(page); found != "" {
		t.Errorf("the page holds %s", found)
	}
}

func TestBenchGivesMirrorsToRushAlone(t *testing.T) {
	for _, more := range [][]string{nil, {"--mirror", "absent"}} {
		t.Run(strings.Join(more, " "), func(t *testing.T) {
			r := newBenchRun(t, `printf '%s\n' "$*" "$(env | grep MIRROR)" >> calls; exec "$REAL" "$@"`, more...)
			location, _ := testsession.Serve(t, r.repo, slownet.Model{})
			r.Args = append(r.Args, "-r", location, "--connections", "0", "--mirror", r.repo.CopyUnderAnotherKey(t).Dir,
				"--mirror-password-command", "echo "+testrepo.Password)
			_ = r.Run()
			r.expect(t, 0, "")
			if calls := r.read(t, "calls"); !strings.Contains(r.stdout.String(), "took 3.000 MiB of 3.000 MiB from mirrors") || regexp.MustCompile("MIRROR| --mirror").MatchString(calls) {
				t.Errorf("got %s, and restic was called as\n%s", &r.stdout, calls)
			}
		})
	}
}

func TestBenchWithWarmCachesAndListedFiles(t *testing.T) {
	const script = `[ -d "${3#--cache-dir=}" ] && echo warm >> calls || echo cold >> calls; exec "$REAL" "$@"`
	r := newBenchRun(t, script, "--cache", "warm", "--connections", "0", "--files-from", "list")
	testrepo.Files{"list": "docs/[1]*\n"}.Write(t, r.Dir)
	_ = r.Run()
	r.expect(t, 0, "2 entries, 3 B")
	if calls := r.read(t, "calls"); calls != "cold\ncold\nwarm\n" { // version, warming, timed
		t.Errorf("restic found its cache %q", calls)
	}
	if !regexp.MustCompile(`(?s)\nrestic-rush +\d.*\nrestic +\d.*warm caches.*limited by`).Match(r.stdout.Bytes()) {
		t.Errorf("got\n%s", &r.stdout)
	}
}

func TestBenchFails(t *testing.T) {
	const afterRestore = `"$REAL" "$@" || exit; for a; do case $a in --target=*) cd "${a#*=}" && `
	for name, c := range map[string]struct {
		script, want string
		args         []string
	}{
		"other metadata": {script: afterRestore + `chmod 400 top;; esac; done`, want: "the outputs differ"},
		"other content":  {script: afterRestore + `cp -p top old && printf tip > top && touch -r old top && rm old;; esac; done`, want: `"/top"`},
		"restic fails":   {script: `[ "$1" = version ] || { echo broken >&2; exit 3; }`, want: "broken"},
		"no selection":   {args: []string{"--include", "/nothing"}, want: "nothing is selected"},
		"no scratch":     {args: []string{"--scratch", "missing"}, want: "no scratch space"},
		"no page":        {args: []string{"--html", "missing/page.html"}, want: "--html"},
		"no pairs":       {args: []string{"--pairs", "0"}, want: "at least 1"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newBenchRun(t, c.script, c.args...)
			_ = r.Run()
			r.expect(t, 1, c.want)
		})
	}
}

func TestAnInterruptedBenchLeavesNothing(t *testing.T) {
	r := newBenchRun(t, `[ "$1" = version ] || : > started; exec "$REAL" "$@"`)
	// Once restic runs, the pack with the large file does not come.
	location, server := testsession.Serve(t, r.repo, slownet.Model{Script: func(file backend.File, _ int) slownet.Fault {
		if _, err := os.Stat(filepath.Join(r.Dir, "started")); err != nil {
			return slownet.None
		} else if info, err := os.Stat(filepath.Join(r.repo.Dir, file.Path())); err == nil && info.Size() > 1<<20 {
			return slownet.Hang
		}
		return slownet.None
	}})
	r.Args = append(r.Args, "-r", location)
	testrepo.Must(t, r.Start())
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(5 * time.Millisecond) {
		if made, _ := filepath.Glob(filepath.Join(r.scratch, "*", "target", "docs")); server.Counts().Faults > 0 && len(made) > 0 {
			break
		} else if time.Now().After(deadline) {
			t.Fatal("restic did not begin to restore")
		}
	}
	testrepo.Must(t, r.Process.Signal(syscall.SIGTERM))
	_ = r.Wait()
	r.expect(t, 130, "terminated")
	assertNoLock(t, r.repo.Dir)
}
