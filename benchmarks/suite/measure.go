//go:build unix

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/restic-rush/restic-rush/benchmarks/floor"
	"github.com/restic-rush/restic-rush/benchmarks/workload"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/testkit/slownet"
)

type result struct {
	testCase
	ours, theirs []trial.Usage
	// bookkeeping is our peak memory less that of our buffers, for each run.
	bookkeeping []int64
	// ourSynced and theirSynced are the seconds of each run and of a sync after it.
	ourSynced, theirSynced []float64
	readings               [][2]reading // of a mount: ours and restic's
	floors                 []floor.Parts
}

// measureAll returns the results so far along with an error.
func (s *suite) measureAll(ctx context.Context, cases []testCase) ([]*result, error) {
	var results []*result
	for _, c := range cases {
		s.logf("%s (workload %s)", c.name, c.workload.Name)
		r, err := s.measure(ctx, c)
		if err != nil {
			return results, fmt.Errorf("%s: %w", c.name, err)
		}
		results = append(results, r)
	}
	return results, nil
}

// A match is one case under way.
type match struct {
	*suite
	*result
	location  string
	server    *slownet.Server // nil without a link
	reference trial.Reference
}

func (s *suite) measure(ctx context.Context, c testCase) (*result, error) {
	repo, err := c.workload.Ensure(ctx, s.dir, s.restic)
	if err != nil {
		return nil, err
	}
	m := &match{suite: s, result: &result{testCase: c}, location: repo.Dir, reference: trial.Reference{File: s.path("reference")}}
	if c.link {
		model := distantStore
		if c.narrow {
			model = narrowLink
		}
		m.server = slownet.New(repo.Dir, model)
		server := httptest.NewServer(m.server)
		defer server.Close()
		m.location = "rest:" + server.URL + "/"
	}
	runPair := m.pair
	if c.reader != "" {
		if runPair, err = m.pairOfMounts, cacheRepository(repo.Dir); err != nil {
			return nil, err
		}
	}
	start := time.Now()
	for pair := range s.pairs {
		if err := runPair(ctx, pair); err != nil {
			return nil, err
		}
	}
	if c.hasFloor() {
		err = m.measureFloor(ctx, repo)
	}
	s.logf("  done in %.0f s", time.Since(start).Seconds())
	return m.result, err
}

func (s *suite) path(name string) string { return filepath.Join(s.scratch, name) }

// pair runs both programs, which take turns at going first. The first pair's outputs are compared.
func (m *match) pair(ctx context.Context, number int) error {
	sides := []func(context.Context) error{m.runOurs, m.runTheirs}
	if number%2 == 1 {
		slices.Reverse(sides)
	}
	for _, side := range sides {
		if err := m.prepareTarget(ctx); err != nil {
			return err
		}
		if err := side(ctx); err != nil {
			return err
		}
		if number == 0 {
			if err := m.reference.Check(ctx, m.path("target")); err != nil {
				return err
			}
		}
	}
	m.logf("  restic-rush %.2f s, restic %.2f s", m.ours[number].Wall, m.theirs[number].Wall)
	return nil
}

func (m *match) prepareTarget(ctx context.Context) error {
	target := m.path("target")
	err := errors.Join(trial.Remove(target), os.Mkdir(target, 0o755))
	if err == nil && m.over != "" {
		_, err = m.execute(ctx, m.restic, []string{"restore", "latest", "--tag", m.over, "--target", target})
	}
	return err
}

func (m *match) args() []string {
	if m.dump != "" {
		return []string{"dump", "latest", m.dump}
	}
	args := []string{"restore", "latest", "--target", m.path("target")}
	if m.include != "" {
		args = append(args, "--include", m.include)
	}
	return args
}

// runOurs takes the figures from a pipe, because a report file is synced, and would wait for the disk.
func (m *match) runOurs(ctx context.Context) error {
	figures, sender, err := os.Pipe()
	if err != nil {
		return err
	}
	defer func() { _ = figures.Close() }()
	usage, err := m.execute(ctx, m.rush, append(m.args(), "--stats-file", "/dev/fd/3"), sender)
	if err = errors.Join(err, sender.Close()); err != nil {
		return err
	}
	m.ourSynced = appendSynced(m.ourSynced, usage)
	var stats session.Stats
	err = json.NewDecoder(figures).Decode(&stats)
	m.ours, m.bookkeeping = append(m.ours, usage), append(m.bookkeeping, usage.PeakMemory-stats.PeakBuffers)
	return err
}

func (m *match) runTheirs(ctx context.Context) error {
	args := m.args()
	if m.tuned {
		args = append(args, "-o", "rest.connections="+tunedConnections)
	}
	usage, err := m.execute(ctx, m.restic, args)
	m.theirs, m.theirSynced = append(m.theirs, usage), appendSynced(m.theirSynced, usage)
	return err
}

// appendSynced follows a run at once. A small run leaves all its writing to the kernel, and a large one cannot.
func appendSynced(times []float64, run trial.Usage) []float64 {
	start := time.Now()
	trial.Settle()
	return append(times, run.Wall+time.Since(start).Seconds())
}

// execute times a program with a cold metadata cache, as after a disaster.
func (m *match) execute(ctx context.Context, program string, args []string, extraFiles ...*os.File) (usage trial.Usage, err error) {
	cache := m.path("cache")
	if err := trial.Remove(cache); err != nil {
		return usage, err
	}
	cmd := trial.Command(ctx, program, append([]string{"--repo", m.location, "--cache-dir", cache}, args...)...)
	cmd.Env, cmd.Stderr, cmd.ExtraFiles = workload.Environ(), m.log, extraFiles
	if m.dump != "" {
		stream, createErr := os.Create(filepath.Join(m.path("target"), "stream"))
		if createErr != nil {
			return usage, createErr
		}
		// Only the stream's content is to be compared.
		defer func() {
			err = errors.Join(err, stream.Close(), os.Chtimes(stream.Name(), time.Time{}, time.Unix(0, 0)))
		}()
		cmd.Stdout = stream
	}
	trial.Settle()
	if usage, err = trial.Measure(cmd); err != nil {
		return usage, fmt.Errorf("%s: %w", cmd, err)
	}
	return usage, nil
}

func (m *match) measureFloor(ctx context.Context, repo workload.Repo) error {
	var rules filter.Rules
	if m.include != "" {
		rules.Include.Exact = []string{m.include}
	}
	paths, err := filter.New(rules)
	if err != nil {
		return err
	}
	job, err := floor.Load(ctx, repo, paths)
	if err != nil {
		return err
	}
	for range m.pairs {
		if err := errors.Join(ctx.Err(), m.prepareTarget(ctx)); err != nil {
			return err
		}
		trial.Settle()
		parts, err := job.Measure(m.path("target"))
		if err != nil {
			return fmt.Errorf("measuring the floor: %w", err)
		}
		m.floors = append(m.floors, parts)
	}
	return nil
}
