//go:build unix

package restore_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/command/job"
	"github.com/restic-rush/restic-rush/internal/command/restore"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// forged is when every forged entry was changed.
var forged = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

// image is large enough to be split. It has zeros, a repeated chunk, and seams on and off the pages.
var image = sync.OnceValue(func() (chunks []string) {
	zeros := strings.Repeat("\x00", 512<<10)
	for i, size := range []int{700_001, 0, 0, 348_575, 1 << 19, 900_000, 0, 611_111, 10} {
		if chunks = append(chunks, string(testrepo.Noise(byte(i), size))); size == 0 {
			chunks[i] = zeros
		}
	}
	return append(chunks, chunks[0], zeros)
})

// shardedRepo has the image, alone and with two names, and a little of everything else.
func shardedRepo(t *testing.T) (repo *testrepo.Repo, pack string) {
	t.Helper()
	repo = testrepo.New(t)
	f := repo.Forge(t)
	linked := func(n testrepo.Node, name string, inode int) testrepo.Node {
		n.Name, n.Inode, n.Links = name, inode, 2
		return n
	}
	large, small := f.File("image", image()...), f.File("", "linked")
	top := []testrepo.Node{linked(large, "big1", 1)}
	for _, name := range []string{"d0", "d1", "d2"} {
		entries := []testrepo.Node{f.Dir("empty"), {Name: "link", Type: "symlink", Mode: fs.ModeSymlink | 0o777, LinkTarget: "x0", ModTime: large.ModTime}}
		for i := range 6 {
			entries = append(entries, f.File(fmt.Sprint("x", i), name+string(testrepo.Noise(byte(i), 50_000))))
		}
		dir := f.Dir(name, append(entries, linked(small, "y", 2), f.File("z"))...)
		if name == "d1" {
			dir.Mode = fs.ModeDir | 0o555
		}
		top = append(top, dir)
	}
	pack = f.Commit(append(top, large, f.Dir("last", linked(large, "big2", 1)))...)
	return repo, filepath.Join(repo.Dir, "data", pack[:2], pack)
}

// quickDir is in memory where that can be had, since every shard syncs its target's whole file system.
func quickDir(t *testing.T) string {
	t.Helper()
	dir, err := os.MkdirTemp("/dev/shm", "restic-rush-test-")
	if err != nil {
		dir = t.TempDir()
	}
	t.Cleanup(func() { wipe(t, dir) })
	return dir
}

func wipe(t *testing.T, dir string) {
	t.Helper()
	_ = exec.Command("chmod", "-R", "u+rwX", dir).Run() // It may be gone.
	testrepo.Must(t, os.RemoveAll(dir))
}

type news struct {
	progress.Silent
	mu       sync.Mutex
	messages []string
}

func (n *news) Warn(message string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.messages = append(n.messages, message)
}

func (n *news) Error(path string, err error) { n.Warn(path + ": " + err.Error()) }

// cluster runs the shards of one job.
type cluster struct {
	restore.Options
	location, dir, cache string
	count                int
	window               int64
}

func newCluster(t *testing.T, repo *testrepo.Repo, count int) *cluster {
	t.Helper()
	top := quickDir(t)
	return &cluster{
		Options:  restore.Options{Target: filepath.Join(top, "target"), NoOwnership: true},
		location: repo.Dir, dir: filepath.Join(top, "job"), count: count,
	}
}

type shardResult struct {
	restore.ShardOutcome
	*news
	stats session.Stats
	err   error
}

type gate func(fsops.Op) error

func (g gate) Pass(op fsops.Op) error { return g(op) }

// attempt runs a shard, or for number 0 the whole restore without a job.
func (c *cluster) attempt(ctx context.Context, number int, g fsops.Gate) (r shardResult) {
	r.news = &news{}
	s, err := session.Open(ctx, session.Options{
		Repository: c.location, Tuning: session.Tuning{Window: c.window}, Reporter: r.news, NoLock: true, NoCache: c.cache == "", CacheDir: c.cache,
		Password: func(int) (string, error) { return testrepo.Password, nil },
	})
	if r.err = err; err != nil {
		return r
	}
	defer func() { r.err, r.stats = errors.Join(r.err, s.Close()), s.Stats() }()
	from, err := s.Find(ctx, "latest", repoadapter.SnapshotFilter{})
	o := c.Options
	if o.FS.Gate, r.err = g, err; err != nil {
		return r
	} else if number == 0 {
		r.Outcome, r.err = restore.Run(ctx, s, from, o)
		return r
	}
	m, err := job.Join(ctx, job.Application{
		Dir: c.dir, ID: shard.ID{Number: number, Count: c.count}, Warn: func(string) {},
		Resolve: func() (string, error) { return from.Snapshot.ID.String(), nil },
	})
	if r.err = err; err != nil {
		return r
	}
	if r.ShardOutcome, r.err = restore.RunShard(ctx, s, from, o, m); r.err == nil && r.Whole && m.Finishing() {
		r.err = m.Finish(0)
	} else if r.err == nil && m.Finishing() {
		r.err = m.LeaveUnfinished(r.Errors)
	}
	r.err = errors.Join(r.err, m.Close())
	return r
}

// run expects no errors, and returns the last shard's result.
func (c *cluster) run(t *testing.T, numbers ...int) (r shardResult) {
	t.Helper()
	for _, number := range numbers {
		if r = c.attempt(t.Context(), number, nil); r.err != nil || r.Errors > 0 {
			t.Fatalf("shard %d: %v %q", number, r.err, r.messages)
		}
	}
	return r
}

// killedAt lets nothing more happen to the target from some operation on.
func killedAt(step int64) fsops.Gate {
	var steps atomic.Int64
	return gate(func(op fsops.Op) error {
		if op.Call != fsops.CallClose && steps.Add(1) >= step {
			return context.Canceled
		}
		return nil
	})
}

func assertSame(t *testing.T, got, want string) {
	t.Helper()
	if diff := cmp.Diff(testrepo.Survey(t, want), testrepo.Survey(t, got)); diff != "" {
		t.Fatalf("-alone +in shards:\n%s", diff)
	}
}
