package job

import (
	"context"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func application(dir string, number, count int) Application {
	return Application{
		Dir: dir, ID: shard.ID{Number: number, Count: count}, Warn: func(string) {},
		Terms:   Terms{Command: "restore", Repository: "digest:1", Request: "digest:latest", Options: map[string]string{"--overwrite": "always", "--target": "digest:2"}},
		Resolve: func() (string, error) { return "aaaaaaaaaa", nil },
	}
}

func join(t *testing.T, a Application) *Member {
	t.Helper()
	m, err := Join(t.Context(), a)
	testrepo.Must(t, err)
	t.Cleanup(func() { testrepo.Must(t, m.Close()) })
	return m
}

// runShard tells whether it finished the job.
func runShard(t *testing.T, dir string, number, count int) bool {
	t.Helper()
	m := join(t, application(dir, number, count))
	turn, err := m.End(t.Context(), Outcome{Files: uint64(number)})
	testrepo.Must(t, err)
	if turn.Outcomes != nil {
		testrepo.Must(t, m.Finish(0))
	}
	testrepo.Must(t, m.Close())
	return turn.Outcomes != nil
}

func assertVerdict(t *testing.T, dir, want string) {
	t.Helper()
	s, err := Inspect(dir)
	testrepo.Must(t, err)
	if s.Verdict() != want || s.Complete != (want == "the job is complete") {
		t.Errorf("got %q, want %q\n%s", s.Verdict(), want, s.Text())
	}
}

func assertError(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got the error %v, want one with %q", err, want)
	}
}

func TestEveryRoundNeedsEveryShard(t *testing.T) {
	dir := t.TempDir()
	for range 3 {
		for i, number := range []int{3, 1, 3, 4, 2} {
			if finished := runShard(t, dir, number, 4); finished != (i == 4) {
				t.Fatalf("run %d finished the job: %v", i, finished)
			} else if i == 0 {
				assertVerdict(t, dir, "the job is not complete; to be run: 1-2,4")
			}
		}
		assertVerdict(t, dir, "the job is complete")
	}
}

func TestAShardThatRunsAgainHasNotEnded(t *testing.T) {
	dir := t.TempDir()
	runShard(t, dir, 1, 2)
	again := join(t, application(dir, 1, 2))
	if runShard(t, dir, 2, 2) {
		t.Fatal("the first attempt still counts")
	}
	assertVerdict(t, dir, "the job is not complete; running: 1")
	testrepo.Must(t, again.Close())
	assertVerdict(t, dir, "the job is not complete; to be run: 1")
}

func TestAnyShardTakesOverFromAKilledFinisher(t *testing.T) {
	dir := t.TempDir()
	runShard(t, dir, 1, 2)
	killed := join(t, application(dir, 2, 2))
	turn, err := killed.End(t.Context(), Outcome{Files: 2})
	if err != nil || len(turn.Outcomes) != 2 || turn.Outcomes[0].Files != 1 || turn.Outcomes[1].Files != 2 {
		t.Fatalf("got %+v, %v", turn, err)
	}
	testrepo.Must(t, killed.Close())
	assertVerdict(t, dir, "the job is not complete; to be run: 2")
	if !runShard(t, dir, 1, 2) {
		t.Error("nobody finished the job")
	}
	assertVerdict(t, dir, "the job is complete")
}

func TestAShardWaitsForTheFinisherAndForItsTwin(t *testing.T) {
	for number, want := range map[int]string{1: "another shard is finishing", 2: "shard 2/2 is already running"} {
		dir := t.TempDir()
		runShard(t, dir, 1, 2)
		finisher := join(t, application(dir, 2, 2))
		_, err := finisher.End(t.Context(), Outcome{})
		testrepo.Must(t, err)
		late, said := application(dir, number, 2), ""
		late.Warn = func(warning string) {
			said = warning
			testrepo.Must(t, errors.Join(finisher.Finish(0), finisher.Close()))
		}
		if m := join(t, late); !m.Overtaken || !strings.Contains(said, want) {
			t.Errorf("shard %d: overtaken %v after %q", number, m.Overtaken, said)
		}
		assertVerdict(t, dir, "the job is complete")
	}
}

func TestWaitingEndsWithTheContext(t *testing.T) {
	a := application(t.TempDir(), 1, 2)
	join(t, a)
	ctx, cancel := context.WithCancel(t.Context())
	a.Warn = func(string) { cancel() }
	if _, err := Join(ctx, a); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

// Each shard is killed at a random step, and run again until it gets through.
func TestOneShardFinishesAndOnlyWhenNobodyWorks(t *testing.T) {
	const count = 6
	for seed := range uint64(10) {
		dir := t.TempDir()
		var working, finishes atomic.Int32
		attempt := func(number int, killed func() bool) (through bool, err error) {
			m, err := Join(t.Context(), application(dir, number, count))
			if err != nil {
				return false, err
			}
			defer func() { err = errors.Join(err, m.Close()) }()
			if m.Overtaken {
				return true, nil
			} else if killed() {
				return false, nil
			}
			if working.Add(1) < 0 {
				t.Error("a shard works while the job is being finished")
			}
			working.Add(-1)
			turn, err := m.End(t.Context(), Outcome{})
			if turn.Outcomes == nil || killed() {
				return turn.Outcomes == nil, err
			} else if !working.CompareAndSwap(0, -count) {
				t.Error("the finisher is not alone")
			}
			defer working.Add(count)
			finishes.Add(1)
			return true, m.Finish(0)
		}
		var shards sync.WaitGroup
		for i := range count {
			shards.Go(func() {
				random := rand.New(rand.NewPCG(seed, uint64(i)))
				for through, err := false, error(nil); !through && err == nil; {
					if through, err = attempt(i+1, func() bool { return random.IntN(3) == 0 }); err != nil {
						t.Error(err)
					}
				}
			})
		}
		if shards.Wait(); finishes.Load() != 1 {
			t.Errorf("seed %d: the job was finished %d times", seed, finishes.Load())
		}
	}
}

func TestDisagreementIsNamed(t *testing.T) {
	dir := t.TempDir()
	runShard(t, dir, 1, 2)
	for want, change := range map[string]func(*Application){
		"has 2 shards, not 3":               func(a *Application) { a.ID.Count = 3 },
		"is a restore, not a drill":         func(a *Application) { a.Terms.Command = "drill" },
		"reads another repository":          func(a *Application) { a.Terms.Repository = "digest:9" },
		"has --overwrite always, not never": func(a *Application) { a.Terms.Options["--overwrite"] = "never" },
		"has another --target":              func(a *Application) { a.Terms.Options["--target"] = "digest:9" },
		"has no --delete":                   func(a *Application) { a.Terms.Options["--delete"] = "true" },
		"has --overwrite, and this shard":   func(a *Application) { delete(a.Terms.Options, "--overwrite") },
		"snapshot is aaaaaaaa, not bbbbbbbb": func(a *Application) {
			a.Terms.Request, a.Resolve = "digest:b", func() (string, error) { return "bbbbbbbbbb", nil }
		},
	} {
		a := application(dir, 2, 2)
		change(&a)
		_, err := Join(t.Context(), a)
		assertError(t, err, want)
	}
	assertVerdict(t, dir, "the job is not complete; to be run: 2")
}

func TestLatestIsPinnedUntilTheJobIsFinished(t *testing.T) {
	dir := t.TempDir()
	runShard(t, dir, 1, 2)
	later := application(dir, 2, 2)
	later.Resolve = func() (string, error) { return "bbbbbbbbbb", nil }
	m := join(t, later)
	if testrepo.Must(t, m.Close()); m.Snapshot != "aaaaaaaaaa" {
		t.Errorf("the shard got snapshot %s", m.Snapshot)
	}
	runShard(t, dir, 2, 2)
	_, err := Join(t.Context(), later)
	assertError(t, err, "has been finished, and the job's snapshot is aaaaaaaa, not bbbbbbbb")
}

func cutFrom(data ...byte) func() (*shard.Cut, error) {
	return func() (*shard.Cut, error) {
		cut := new(shard.Cut)
		return cut, cut.UnmarshalBinary(data)
	}
}

func TestTheFirstCutHolds(t *testing.T) {
	dir := t.TempDir()
	_, err := join(t, application(dir, 1, 2)).Cut(t.Context(), "digest:s", cutFrom(2, 0, 0, 1))
	testrepo.Must(t, err)
	second := join(t, application(dir, 2, 2))
	cut, err := second.Cut(t.Context(), "digest:s", cutFrom(2, 0, 0, 2))
	if err != nil || cut.Cursor().Next()[0].Shard != 1 {
		t.Errorf("got %v, %v", cut, err)
	}
	_, err = second.Cut(t.Context(), "digest:other", nil)
	assertError(t, err, "damaged or repaired in between")
}

func format1(t *testing.T) string {
	t.Helper()
	dir := t.TempDir()
	testrepo.Must(t, os.CopyFS(dir, os.DirFS("testdata/format1")))
	return dir
}

func TestFormat1(t *testing.T) {
	dir := format1(t)
	assertVerdict(t, dir, "the job is not complete; to be run: 2")
	m := join(t, application(dir, 2, 2))
	cut, err := m.Cut(t.Context(), "digest:s", nil)
	testrepo.Must(t, err)
	turn, err := m.End(t.Context(), Outcome{})
	if err != nil || len(cut.Cursor().Next()) != 2 || len(turn.Outcomes) != 2 || turn.Outcomes[0].Bytes != 1<<20 || m.record.Round != 2 || m.record.Attempt != 4 {
		t.Errorf("got %+v, %+v and %+v: %v", cut, turn, m.record, err)
	}
}

func TestAJobIsNotCompleteByAnotherJobsFinish(t *testing.T) {
	dir, other := t.TempDir(), t.TempDir()
	runShard(t, dir, 1, 2)
	runShard(t, other, 1, 1)
	testrepo.Must(t, os.Rename(filepath.Join(other, finishedFile), filepath.Join(dir, finishedFile)))
	_, err := Inspect(dir)
	assertError(t, err, "shard 2 has not ended")
}

func TestWhatIsNoSoundJobIsRefused(t *testing.T) {
	for _, c := range []struct{ file, content, want string }{
		{termsFile, `{"version": 2}`, "has format 2"},
		{termsFile, `{}`, "damaged"},
		{termsFile, ``, "damaged"},
		{finishedFile, `[`, "damaged"},
		{finishedFile, `{"round": -1}`, "lacks the round"},
		{"shard-2.json", `{"round": 2}`, "no state"},
	} {
		dir := testrepo.Files{c.file: c.content}.Write(t, format1(t))
		_, err := Inspect(dir)
		assertError(t, err, c.want)
		_, err = Join(t.Context(), application(dir, 2, 2))
		assertError(t, err, c.want)
	}
	dir := format1(t)
	testrepo.Must(t, os.Remove(filepath.Join(dir, termsFile)))
	_, err := Inspect(dir)
	assertError(t, err, "holds no job")
	_, err = Join(t.Context(), application(dir, 2, 2))
	assertError(t, err, "but no job.json")
}
