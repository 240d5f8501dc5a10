package bench

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

const (
	statusesPerSecond = "20"
	maxSamples        = 256
	maxLine           = 4 << 10
	keptErrorLines    = 5
)

// A contender is a program with its settings.
type contender struct {
	Result
	program   string
	args, env []string
	cacheDir  string
	statsFile string // of restic-rush
}

// enlist chooses the contenders, restic-rush first.
func (b *Bench) enlist(ctx context.Context, scheme string) error {
	resticVersion, err := b.resticVersion(ctx)
	if err != nil {
		return err
	}
	add := func(result Result, program string, env, args []string) *contender {
		c := &contender{Result: result, program: program, env: b.Job.environ(env)}
		c.cacheDir = filepath.Join(b.dir, fmt.Sprint("cache-", len(b.contenders)))
		c.args = slices.Concat([]string{"restore", "--json", "--cache-dir=" + c.cacheDir}, args)
		b.contenders = append(b.contenders, c)
		return c
	}
	stats := filepath.Join(b.dir, "stats.json")
	mirrorFlags, mirrorEnv := b.Job.mirrors()
	ours := add(Result{Name: "restic-rush", Version: b.RushVersion}, b.Rush, os.Environ(),
		slices.Concat(b.Job.flags(nil), b.Job.tuning(), mirrorFlags, []string{"--stats-file=" + stats}))
	ours.statsFile, ours.env = stats, append(ours.env, mirrorEnv...)
	add(Result{Name: "restic", Version: resticVersion}, b.Restic.Path, b.Restic.Environ(), b.Job.flags(nil))
	if b.Connections > 0 {
		tuned := b.Job.flags(map[string]string{scheme + ".connections": strconv.Itoa(b.Connections)})
		add(Result{Name: "restic, " + plural.Of(b.Connections, "connection"), Version: resticVersion}, b.Restic.Path, b.Restic.Environ(), tuned)
	}
	return nil
}

func (b *Bench) resticVersion(ctx context.Context) (string, error) {
	cmd := trial.Command(ctx, b.Restic.Path, "version")
	cmd.Env = b.Restic.Environ()
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s version: %w", b.Restic.Path, err)
	}
	if words := strings.Fields(string(output)); len(words) > 1 {
		return words[1], nil
	}
	return "unknown", nil
}

func (c *contender) restore(ctx context.Context, spec, target string, counters *progress.Counters) (Run, error) {
	var complaints []string
	statuses := timeline{counters: counters}
	cmd := trial.Command(ctx, c.program, slices.Concat(c.args, []string{"--target=" + target, spec})...)
	cmd.Env = c.env
	cmd.Stdout = &lineWriter{handle: statuses.note}
	cmd.Stderr = &lineWriter{handle: func(line []byte) {
		complaints = append(complaints[max(len(complaints)-keptErrorLines+1, 0):], string(line))
	}}
	statuses.start = time.Now()
	usage, err := trial.Measure(cmd)
	if err != nil {
		return Run{}, fmt.Errorf("%w\n%s", err, strings.Join(complaints, "\n"))
	}
	run := Run{Usage: usage, Progress: statuses.samples(usage.Wall)}
	if c.statsFile != "" {
		run.Stats, err = readStats(c.statsFile)
	}
	return run, err
}

func readStats(path string) (*session.Stats, error) {
	data, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var stats session.Stats
	return &stats, json.Unmarshal(data, &stats)
}

// lineWriter hands on whole lines, cut to maxLine bytes.
type lineWriter struct {
	handle  func(line []byte)
	partial []byte
}

func (w *lineWriter) Write(data []byte) (int, error) {
	for piece := range bytes.Lines(data) {
		text, ended := bytes.CutSuffix(piece, []byte("\n"))
		w.partial = append(w.partial, text[:min(len(text), maxLine-len(w.partial))]...)
		if ended {
			w.handle(w.partial)
			w.partial = w.partial[:0]
		}
	}
	return len(data), nil
}

// timeline notes when each status line came. However long the run, it keeps few, evenly spaced.
type timeline struct {
	counters *progress.Counters
	start    time.Time
	kept     []Sample
	spacing  float64
	last     Sample
}

func (t *timeline) note(line []byte) {
	var status struct {
		Type  string `json:"message_type"`
		Files uint64 `json:"files_restored"`
		Bytes uint64 `json:"bytes_restored"`
	}
	if json.Unmarshal(line, &status) != nil || status.Type != "status" && status.Type != "summary" {
		return
	}
	t.counters.FilesDone.Store(status.Files)
	t.counters.BytesDone.Store(status.Bytes)
	t.add(Sample{time.Since(t.start).Seconds(), int64(status.Bytes)})
}

func (t *timeline) add(s Sample) {
	if t.last = s; len(t.kept) > 0 && s.Seconds < t.kept[len(t.kept)-1].Seconds+t.spacing {
		return
	}
	if t.kept = append(t.kept, s); len(t.kept) == maxSamples {
		for i := range maxSamples / 2 {
			t.kept[i] = t.kept[2*i+1]
		}
		t.kept, t.spacing = t.kept[:maxSamples/2], 2*s.Seconds/maxSamples
	}
}

// samples end with the run, whose clock started a little after the timeline's.
func (t *timeline) samples(wall float64) []Sample {
	if len(t.kept) == 0 {
		return nil
	}
	within := slices.DeleteFunc(t.kept, func(s Sample) bool { return s.Seconds >= wall })
	return append(within, Sample{wall, t.last.Bytes})
}
