//go:build unix

package restore

import (
	"context"
	"io/fs"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/source/location"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const mib = 1 << 20

// oneWindow is for the tests of what only holds within one, whatever the environment says.
const oneWindow = 1 << 30

var must = testrepo.Must

// recorder is a Reporter that keeps what went wrong.
type recorder struct {
	progress.Silent
	mu       sync.Mutex
	failed   []string
	messages []string
	onPhase  func(progress.Phase) // may be nil
	onItem   func(path string)    // likewise
}

func (r *recorder) WantsItems() bool { return r.onItem != nil }

func (r *recorder) Item(_ progress.Action, path string, _ uint64) {
	if r.onItem != nil {
		r.onItem(path)
	}
}

func (r *recorder) Phase(phase progress.Phase, total uint64) {
	if r.Silent.Phase(phase, total); r.onPhase != nil {
		r.onPhase(phase)
	}
}

func (r *recorder) Error(path string, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failed, r.messages = append(r.failed, path), append(r.messages, path+": "+err.Error())
}

func (r *recorder) Warn(message string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.messages = append(r.messages, message)
}

// job is one restore of the latest snapshot.
type job struct {
	Options
	repo     string
	link     location.Options
	tuning   session.Tuning
	cacheDir string
	recorder *recorder // a new one if nil
}

type outcome struct {
	*recorder
	stats session.Stats
	err   error
}

func (j job) attempt(ctx context.Context, t *testing.T) outcome {
	t.Helper()
	out := outcome{recorder: j.recorder}
	if out.recorder == nil {
		out.recorder = &recorder{}
	}
	s, err := session.Open(ctx, session.Options{
		Repository: j.repo, Location: j.link, Tuning: j.tuning, Reporter: out.recorder, NoLock: true, NoCache: j.cacheDir == "", CacheDir: j.cacheDir,
		Password: func(int) (string, error) { return testrepo.Password, nil },
	})
	must(t, err)
	defer func() { must(t, s.Close()) }()
	selection, err := s.Find(ctx, "latest", repoadapter.SnapshotFilter{})
	must(t, err)
	result, err := Run(ctx, s, selection, j.Options)
	if err == nil && result.Errors != len(out.failed) {
		t.Errorf("%d errors were counted, but %d reported", result.Errors, len(out.failed))
	}
	slices.Sort(out.failed)
	out.stats, out.err = s.Stats(), err
	return out
}

// run expects errors about exactly these paths.
func (j job) run(t *testing.T, failing ...string) outcome {
	t.Helper()
	out := j.attempt(t.Context(), t)
	must(t, out.err)
	if !slices.Equal(out.failed, failing) {
		t.Fatalf("errors about %q, want %q:\n%q", out.failed, failing, out.messages)
	}
	return out
}

// scratch is a temporary directory that is removed even if it ends up read-only.
func scratch(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	t.Cleanup(func() {
		_ = filepath.WalkDir(dir, func(path string, d fs.DirEntry, _ error) error {
			if d != nil && d.IsDir() {
				_ = os.Chmod(path, 0o700)
			}
			return nil
		})
	})
	return dir
}

// inMemory is a directory whose syncs cost nothing, where there is one.
func inMemory(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("/dev/shm", "restore-test-")
	if err != nil {
		return scratch(t)
	}
	t.Cleanup(func() { must(t, os.RemoveAll(dir)) })
	return dir
}

// backedUp returns a source tree, its repository, and a job with an empty target.
func backedUp(t *testing.T, files testrepo.Files) (string, *testrepo.Repo, job) {
	t.Helper()
	source, repo := files.Write(t, scratch(t)), testrepo.New(t)
	repo.Backup(t, source)
	return source, repo, jobFor(t, repo)
}

func jobFor(t *testing.T, repo *testrepo.Repo) job {
	t.Helper()
	return job{repo: repo.Dir, Options: Options{Target: scratch(t)}}
}

func (j job) path(name string) string { return filepath.Join(j.Target, name) }

// remote has the job read its repository over REST.
func (j *job) remote(t *testing.T, model slownet.Model) {
	t.Helper()
	server := httptest.NewServer(slownet.New(j.repo, model))
	t.Cleanup(server.Close)
	j.repo = "rest:" + server.URL + "/"
}

func (j *job) filter(t *testing.T, rules filter.Rules) {
	t.Helper()
	var err error
	j.Filter, err = filter.New(rules)
	must(t, err)
}

func noise(seed byte, size int) string { return string(testrepo.Noise(seed, size)) }

// expectFiles compares the names and contents of the regular files under dir.
func expectFiles(t *testing.T, dir string, want testrepo.Files) {
	t.Helper()
	got := testrepo.Files{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.Type().IsRegular() {
			data, err := os.ReadFile(filepath.Join(dir, path))
			got[path] = string(data)
			return err
		}
		return err
	}))
	if diff := cmp.Diff(want, got); diff != "" {
		t.Errorf("files differ (-want +got):\n%.2000s", diff)
	}
}
