package bench

import (
	"fmt"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

func TestWhatLimitedUs(t *testing.T) {
	for _, c := range []struct {
		starting, busy, fetchOnly float64
		want                      Resource
	}{
		{1, 0.2, 8.5, Link},
		{1, 0.9, 7, CPU},
		{1, 0.9, 2, Target},
		{1, 0.1, 2, Target},
		{8, 0.9, 0.1, StartUp},
	} {
		run := Run{
			Usage: trial.Usage{Wall: 10, CPU: 10 * c.busy * float64(runtime.GOMAXPROCS(0))},
			Stats: &session.Stats{Seconds: 10, PhaseSeconds: map[progress.Phase]float64{progress.Index: c.starting}},
		}
		if got := findLimit(run, c.fetchOnly, Subject{}); got.Resource != c.want || got.Advice != advice[c.want] {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestTooLittleRoomIsRefused(t *testing.T) {
	b := &Bench{dir: "scratch/ours", report: Report{Subject: Subject{Bytes: 1 << 30, Entries: 1000}}}
	for room, want := range map[trial.Room]string{
		{Bytes: 2 << 30, Entries: 1000}: "<nil>",
		{Bytes: 1 << 30, Entries: 1000}: "needs about 1.067 GiB in scratch, which has 1.000 GiB free",
		{Bytes: 2 << 30, Entries: 999}:  "needs 1000 inodes",
	} {
		if got := fmt.Sprint(b.checkRoom(room)); !strings.Contains(got, want) {
			t.Errorf("%+v: got %q, want %q", room, got, want)
		}
	}
}

func TestSecretsGoInTheEnvironmentAndSettingsInFlags(t *testing.T) {
	job := Job{Password: func() string { return "hunter2" }}
	job.Session.Repository = "rest:http://me:token@127.0.0.1/"
	job.Session.Location.StuckTimeout = defaultStuckTimeout
	job.Session.Location.Extended = map[string]string{"rest.connections": "3", "sftp.args": `-o "a,b"`}
	job.Rules.Paths = []string{"a/[1]*"}

	got := job.flags(map[string]string{"rest.connections": "32"})
	if want := (flagList{"--option=rest.connections=32", `--option="sftp.args=-o ""a,b"""`, `--include=/a/\[1]\*`}); !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	env := job.environ([]string{"AWS_PROFILE=x", "RESTIC_PASSWORD_COMMAND=ask", "RESTIC_REPOSITORY_FILE=f", "RESTIC_RUSH_STAGE_DIR=s"})
	if want := []string{"AWS_PROFILE=x", "RESTIC_REPOSITORY=" + job.Session.Repository, "RESTIC_PASSWORD=hunter2", "RESTIC_PROGRESS_FPS=20"}; !slices.Equal(env, want) {
		t.Errorf("got %q, want %q", env, want)
	}
	if masked := job.mask("cannot open " + job.Session.Repository); strings.Contains(masked, "token") {
		t.Errorf("got %q", masked)
	}
}

func TestALongRunKeepsFewEvenSamples(t *testing.T) {
	var line timeline
	const statuses = 100_000
	for i := range int64(statuses) {
		line.add(Sample{float64(i+1) / 20, i + 1})
	}
	const wall = statuses / 20
	samples := line.samples(wall)
	if len(samples) > maxSamples || samples[len(samples)-1] != (Sample{wall, statuses}) {
		t.Fatalf("%d samples, ending with %v", len(samples), samples[len(samples)-1])
	}
	for i, previous := 0, 0.0; i < len(samples); previous, i = samples[i].Seconds, i+1 {
		if gap := samples[i].Seconds - previous; gap > wall/50 {
			t.Errorf("a gap of %.0f s before sample %d", gap, i)
		}
	}
}

// FuzzStatusLines checks that it does not matter how a child's output is cut into writes.
func FuzzStatusLines(f *testing.F) {
	f.Add(`{"message_type":"status","bytes_restored":5}`+"\nnoise\n"+`{"message_type":"summary","bytes_restored":9}`+"\n", 7)
	f.Add(strings.Repeat("x", 2*maxLine)+"\n"+`{"message_type":"status","bytes_restored":1}`+"\n", maxLine+1)
	f.Fuzz(func(t *testing.T, output string, piece int) {
		restored := func(piece int) uint64 {
			line := timeline{counters: &progress.Counters{}, start: time.Now()}
			w := lineWriter{handle: line.note}
			for data := range slices.Chunk([]byte(output), max(piece, 1)) {
				_, _ = w.Write(data)
			}
			return line.counters.BytesDone.Load()
		}
		if got, want := restored(piece), restored(len(output)); got != want {
			t.Errorf("got %d in pieces and %d at once", got, want)
		}
	})
}

func TestThePackMapPlacesEveryByte(t *testing.T) {
	r := &recipe.Recipe{
		Containers: []uint32{1, 1},
		Chunks:     []recipe.Chunk{{Container: 0, Size: 4000}, {Container: 1, Size: 7999}},
		Refs:       []uint32{0, 1, 0},
	}
	rows := packMap(r, 15999) // 100 bytes a column
	want := [][]int64{make([]int64, mapColumns), make([]int64, mapColumns)}
	for offset := range 15999 {
		row := 0
		if offset >= 4000 && offset < 11999 {
			row = 1
		}
		want[row][offset/100]++
	}
	if !slices.EqualFunc(rows, want, slices.Equal) {
		t.Errorf("got %v, want %v", rows, want)
	}
}
