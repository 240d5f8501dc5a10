//go:build unix

package restore_test

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/restic-rush/restic-rush/internal/command/job"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/share"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
	"github.com/restic-rush/restic-rush/internal/testkit/testsession"
)

var shardSeeds = flag.Uint64("shard-seeds", 16, "how many random jobs to try")

// drift changes a restored tree in the ways that a restore has to mend.
func drift(t *testing.T, random *rand.Rand, target string) {
	t.Helper()
	testrepo.Must(t, os.Chmod(filepath.Join(target, "d1"), 0o755))
	for _, name := range []string{"big1", "image", "last/big2", "d0/x1", "d0/link", "d1/y", "d1/x3", "d2/empty", "d2/y", "d2"} {
		path := filepath.Join(target, name)
		info, err := os.Lstat(path)
		testrepo.Must(t, err)
		switch change := random.IntN(9); {
		case change < 3:
			testrepo.Must(t, os.RemoveAll(path))
			if change == 1 {
				testrepo.Files{name: "a file"}.Write(t, target)
			} else if change == 2 && !info.IsDir() {
				testrepo.Must(t, os.Mkdir(path, 0o755))
			}
		case !info.Mode().IsRegular():
		case change == 3:
			testrepo.FlipByte(t, path, random.Int64N(info.Size()))
		case change == 4:
			testrepo.Must(t, os.Truncate(path, random.Int64N(2*info.Size())))
		case change == 5:
			testrepo.Must(t, os.Link(path, path+".other-name"))
			testrepo.FlipByte(t, path, 0)
		}
		if info, err := os.Lstat(path); err == nil && info.Mode().Type() != fs.ModeSymlink && !info.ModTime().Equal(forged) {
			testrepo.Must(t, os.Chtimes(path, time.Time{}, forged.AddDate(2*random.IntN(2)-1, 0, 0)))
		}
	}
	testrepo.Files{"d0/stray/file": "stray"}.Write(t, target)
}

func TestRandomJobsEndAsOneRestoreDoes(t *testing.T) {
	t.Parallel()
	repo, _ := shardedRepo(t)
	remote, _ := testsession.Serve(t, repo, slownet.Model{})
	for seed := range *shardSeeds {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			maybe := func() bool { return random.IntN(2) == 0 }
			c, alone := newCluster(t, repo, 1+random.IntN(7)), newCluster(t, repo, 0)
			if random.IntN(4) > 0 {
				c.run(t, 0)
				drift(t, random, c.Target)
				testrepo.Must(t, exec.Command("cp", "-a", c.Target, alone.Target).Run())
			}
			c.Overwrite, c.Delete, c.Sparse, c.Verify = decide.Overwrite(max(random.IntN(6)-2, 0)), maybe(), maybe(), random.IntN(4) == 0
			c.window = []int64{0, 1, 3000}[random.IntN(3)]
			if maybe() {
				c.location = remote
			}
			if maybe() {
				c.cache = quickDir(t)
				time.Sleep(30 * time.Millisecond) // The recovery log must see that the drift came before the job.
			}
			alone.Overwrite, alone.Delete, alone.Verify, alone.window = c.Overwrite, c.Delete, c.Verify, c.window
			want := alone.attempt(t.Context(), 0, nil)
			testrepo.Must(t, want.err)

			results, together, kills := make([]shardResult, c.count), maybe(), maybe()
			var shards sync.WaitGroup
			for _, i := range random.Perm(c.count) {
				step := 1 + random.Int64N(1<<(4+random.IntN(6)))
				shards.Go(func() {
					if kills {
						results[i] = c.attempt(t.Context(), i+1, killedAt(step))
					}
					if !kills || results[i].err != nil || results[i].Errors > 0 {
						results[i] = c.attempt(t.Context(), i+1, nil)
					}
				})
				if !together {
					shards.Wait()
				}
			}
			shards.Wait()
			t.Logf("%d shards, together %v, kills %v, %+v", c.count, together, kills, c.Options)
			for i, r := range results {
				if r.err != nil || want.Errors == 0 && len(r.messages) > 0 && !kills {
					t.Errorf("shard %d: %v %q", i+1, r.err, r.messages)
				}
			}
			if whole := slices.ContainsFunc(results, func(r shardResult) bool { return r.Whole }); whole != (want.Errors == 0) {
				t.Errorf("the job is whole: %v, but alone there were %d errors: %q", whole, want.Errors, want.messages)
			}
			assertSame(t, c.Target, alone.Target)
		})
	}
}

func TestAPartThatEndsInAHoleIsVerified(t *testing.T) {
	t.Parallel()
	repo, _ := shardedRepo(t)
	c := newCluster(t, repo, 7)
	c.Sparse, c.Verify = true, true
	if !c.run(t, 1, 2, 3, 4, 5, 6, 7).Whole {
		t.Error("the job is not whole")
	}
}

func TestShardsShareNoPageAndRepeatNoWork(t *testing.T) {
	t.Parallel()
	repo := testrepo.New(t)
	f := repo.Forge(t)
	var chunks []string
	for i := range 40 {
		chunks = append(chunks, string(testrepo.Noise(byte(i), 200_000+i)))
	}
	f.Commit(f.File("image", chunks...))
	size := uint64(len(strings.Join(chunks, "")))
	for _, overwrite := range []decide.Overwrite{decide.Always, decide.Never} {
		c := newCluster(t, repo, 4)
		c.Overwrite = overwrite
		var mu sync.Mutex
		var total, files uint64
		writers := map[int64]int{}
		for _, number := range []int{2, 4, 1, 3} {
			r := c.attempt(t.Context(), number, gate(func(op fsops.Op) error {
				mu.Lock()
				defer mu.Unlock()
				for page := op.Offset / shard.Alignment; op.Call == fsops.CallWrite && page*shard.Alignment < op.Offset+op.Length; page++ {
					if other := writers[page]; other != 0 && other != number {
						t.Errorf("shards %d and %d write to page %d", other, number, page)
					}
					writers[page] = number
				}
				return nil
			}))
			done := r.Counters().BytesDone.Load()
			if r.err != nil || r.Whole != (number == 3) || done > size*3/10 || r.stats.BytesNeeded > int64(size*3/10) || r.stats.BytesCompared > int64(size*3/10) {
				t.Errorf("shard %d wrote %d of %d bytes: %+v %q", number, done, size, r, r.messages)
			}
			total, files = total+done, files+r.Counters().FilesDone.Load()
		}
		if got, err := os.ReadFile(filepath.Join(c.Target, "image")); err != nil || string(got) != strings.Join(chunks, "") || total != size || files != 1 {
			t.Errorf("%d files and %d of %d bytes were counted, and the file is right: %v", files, total, size, string(got) == strings.Join(chunks, ""))
		}
	}
}

func TestTheLastShardTrustsNoRecordThatTheTargetBelies(t *testing.T) {
	t.Parallel()
	repo, _ := shardedRepo(t)
	alone := newCluster(t, repo, 0)
	alone.run(t, 0)
	for name, change := range map[string]func(target string){
		"the target is removed": func(target string) { wipe(t, target) },
		"the split files are emptied, and keep their inodes": func(target string) {
			testrepo.Must(t, errors.Join(os.Truncate(target+"/image", 0), os.Truncate(target+"/big1", 0)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCluster(t, repo, 3)
			c.run(t, 1, 2)
			change(c.Target)
			if !c.run(t, 3).Whole {
				t.Error("the job is not whole")
			}
			assertSame(t, c.Target, alone.Target)
		})
	}
}

func TestWhatWasNotSyncedBeforeARestartIsReadAgain(t *testing.T) {
	t.Parallel()
	repo, _ := shardedRepo(t)
	c, alone := newCluster(t, repo, 2), newCluster(t, repo, 0)
	alone.run(t, 0)
	c.run(t, 1)

	// The record of shard 1 becomes one of an earlier boot, and its files lose a byte each.
	var record struct {
		job.Outcome
		Round int    `json:"round"`
		State string `json:"state"`
	}
	path, key := filepath.Join(c.dir, "shard-1.json"), testsession.Open(t, repo.Dir, session.Tuning{}).Repo
	data, err := os.ReadFile(path)
	testrepo.Must(t, errors.Join(err, json.Unmarshal(data, &record)))
	deliveries, err := job.Unpack[share.Delivery](key, []job.Outcome{record.Outcome})
	testrepo.Must(t, err)
	deliveries[0].Unsynced = "an earlier boot"
	record.Handover, err = job.Pack(key, deliveries[0])
	testrepo.Must(t, err)
	data, err = json.Marshal(record)
	testrepo.Must(t, errors.Join(err, os.WriteFile(path, data, 0o600)))
	for name, entry := range testrepo.Survey(t, c.Target) {
		if info, _ := os.Lstat(filepath.Join(c.Target, name)); entry.Mode.IsRegular() && info.Size() > 0 {
			testrepo.FlipByte(t, filepath.Join(c.Target, name), info.Size()-1)
		}
	}

	if !c.run(t, 2).Whole {
		t.Error("the job is not whole")
	}
	assertSame(t, c.Target, alone.Target)
}

func TestAFinishedJobVouchesForNothing(t *testing.T) {
	t.Parallel()
	repo, _ := shardedRepo(t)
	c, alone := newCluster(t, repo, 3), newCluster(t, repo, 0)
	alone.run(t, 0)
	c.run(t, 1, 2, 3)
	for _, name := range []string{"image", "big1", "d0/x0", "d2/x5"} {
		testrepo.FlipByte(t, filepath.Join(c.Target, name), 100)
	}
	if c.run(t, 3).Whole || c.run(t, 1).Whole || !c.run(t, 2).Whole {
		t.Error("the second round did not end with its last shard")
	}
	assertSame(t, c.Target, alone.Target)
}

func TestDamageCostsAJobNoMoreThanOneRestore(t *testing.T) {
	t.Parallel()
	repo, pack := shardedRepo(t)
	flip := func() { repo.Change(t, func() { testrepo.FlipByte(t, pack, 2_300_000) }) } // in the image
	flip()
	c, alone := newCluster(t, repo, 4), newCluster(t, repo, 0)
	for _, run := range []*cluster{c, alone} {
		run.Delete = true
		testrepo.Files{"stray": "the last good copy"}.Write(t, run.Target)
	}
	if r := alone.attempt(t.Context(), 0, nil); r.Errors != 3 {
		t.Fatalf("alone: %q", r.messages)
	}
	var failed []int
	for number := 1; number <= 4; number++ {
		if r := c.attempt(t.Context(), number, nil); r.err != nil || r.Whole {
			t.Fatalf("shard %d: %+v", number, r)
		} else if r.Errors > 0 {
			failed = append(failed, number)
		}
	}
	got, want := testrepo.Survey(t, c.Target), testrepo.Survey(t, alone.Target)
	for name := range want {
		if name == "stray" || name == "image" || name == "big1" {
			if got[name].Content != want[name].Content || got[name].ModTime[0] == forged.Unix() {
				t.Errorf("%s is %+v, and alone %+v", name, got[name], want[name])
			}
		} else if !cmp.Equal(got[name], want[name]) {
			t.Errorf("%s is %+v, and alone %+v", name, got[name], want[name])
		}
	}

	flip()
	alone.run(t, 0)
	for i, number := range failed {
		if whole := c.run(t, number).Whole; whole != (i == len(failed)-1) {
			t.Errorf("after shard %d of %v the job is whole: %v", number, failed, whole)
		}
	}
	assertSame(t, c.Target, alone.Target)
}
