package main

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/restic-rush/restic-rush/internal/base/atomicfile"
	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/command/drill"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

func init() { register(drillCommand) }

var drillExitCodes = map[report.Kind]int{
	report.Error: exitFailure, report.Damage: 20, report.Stale: 21, report.Slow: 22, report.Command: 23, report.Unreachable: 24, report.Mismatch: 25,
}

type drillFlags struct {
	options                 drill.Options
	name, sampleState       string
	trustStage              bool
	json, junit, prometheus string
	snapshot                snapshotFlags
	paths                   filterFlags
	engine                  engineFlags
}

func drillCommand(g *globalFlags) *cmdline.Command {
	f := &drillFlags{name: "default"}
	return &cmdline.Command{
		Name:    "drill",
		Args:    "[snapshotID[:subfolder]]",
		Summary: "Test that a snapshot can be restored, rightly and in time",
		Description: `
Fetches and verifies every chunk of a snapshot (by default the latest), and writes no files. With
--scratch it does a real restore, reads it back, and removes it. Index, trees and data come from
the repository, never from a cache. With --quiet it prints nothing unless it fails.

Exit status, besides the usual ones:

   20  the repository is damaged
   21  no snapshot matches, or it is older than --max-age
   22  recovery takes longer than --max-time
   23  the command of --run failed
   24  the repository cannot be reached
   25  the files in --scratch are not as in the snapshot`,
		Examples: []string{
			"restic-rush -r /srv/backup drill --max-age 26h --max-time 2h",
			"restic-rush -r /srv/backup drill --group-by host,paths --sample 10% --report-prometheus drill.prom",
			`restic-rush -r /srv/backup drill latest:/srv/app --scratch /var/tmp --run 'sqlite3 app.db "pragma quick_check"'`,
		},
		Groups: []cmdline.Group{f.group(), f.reportGroup(), f.paths.group(), f.snapshot.group(), f.engine.group(), f.engine.stageGroup()},
		Words:  []string{"latest"},
		Run:    g.action(ui.Options{Command: "drill", StdoutIsData: true}, f.run),
	}
}

func (f *drillFlags) group() cmdline.Group {
	o := &f.options
	return cmdline.Group{Title: "Drill flags", Flags: []cmdline.Flag{
		cmdline.Func("group-by", "drill the latest snapshot of each `group` by host, paths or tags, such as host,paths", func(list string) (err error) {
			o.GroupBy, err = drill.ParseGrouping(list)
			return err
		}).Own(),
		cmdline.Func("sample", "check another `share` of the data in each run, such as 10%", func(text string) (err error) {
			o.Sample, err = drill.ParseShare(text)
			return err
		}).Own(),
		cmdline.String(&f.sampleState, "sample-state", "`file` that remembers what --sample has covered (default in the cache directory)").Own(),
		cmdline.String(&o.Scratch, "scratch", "restore to a new subdirectory of this `directory`, and remove that afterwards").Own(),
		cmdline.String(&o.Command, "run", "shell `command` to run in the restored directory, $RESTIC_RUSH_DRILL_DIR").Own(),
		cmdline.Duration(&o.MaxAge, "max-age", "fail if a snapshot is older than this `duration`, such as 26h").Own(),
		cmdline.Duration(&o.MaxTime, "max-time", "fail if recovery takes longer than this `duration`").Own(),
		cmdline.Bool(&f.trustStage, "trust-stage", "take what --stage-dir holds from there; without this the stage is not used").Own(),
	}}
}

func (f *drillFlags) reportGroup() cmdline.Group {
	return cmdline.Group{Title: "Report flags (reports are written on failure too)", Flags: []cmdline.Flag{
		cmdline.String(&f.json, "report-json", "write the result to a JSON `file`").Own(),
		cmdline.String(&f.junit, "report-junit", "write the result to a JUnit XML `file`").Own(),
		cmdline.String(&f.prometheus, "report-prometheus", "write the result to a Prometheus text `file`").Own(),
		cmdline.String(&f.name, "report-name", "`name` that tells this drill from others in reports (default \"default\")").Own(),
	}}
}

// snapshotOrLatest is for the commands that only look.
func snapshotOrLatest(args []string) (string, error) {
	if len(args) == 0 {
		return "latest", nil
	}
	return oneSnapshot(args)
}

// complete fills in the options, and keeps caches out of the drill.
func (f *drillFlags) complete(ctx context.Context, in invocation) (err error) {
	o, repository := &f.options, &in.globals.repository.session
	if o.Snapshot, err = snapshotOrLatest(in.args); err != nil {
		return err
	}
	if o.Filter, err = f.paths.filter(ctx); err != nil {
		return err
	}
	o.Snapshots = f.snapshot.filter()
	o.CommandOutput = func() (io.Writer, func()) { return os.Stderr, in.display.Pause() }
	if f.trustStage && f.engine.tuning.StageDir == "" {
		return errors.New("--trust-stage needs --stage-dir")
	} else if !f.trustStage {
		f.engine.tuning.StageDir, f.engine.tuning.StageSize = "", 0
	}
	err = cmp.Or(o.Validate(), f.placeSampleState(repository))
	repository.NoCache = true
	return err
}

// placeSampleState gives each repository and selection a rotation of its own.
func (f *drillFlags) placeSampleState(repository *session.Options) error {
	o := &f.options
	if o.Sample == 0 && f.sampleState != "" {
		return errors.New("--sample-state needs --sample")
	} else if o.Sample == 0 || f.sampleState != "" {
		o.SampleFile = func(*session.Session) string { return f.sampleState }
		return nil
	}
	userCache, _ := os.UserCacheDir()
	cache := cmp.Or(repository.CacheDir, userCache)
	if cache == "" || repository.NoCache {
		return errors.New("without a cache directory, --sample needs --sample-state")
	}
	_, subfolder, _ := strings.Cut(o.Snapshot, ":")
	selection := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %d %t", subfolder, o.Snapshots, f.paths, o.GroupBy, f.trustStage))
	o.SampleFile = func(s *session.Session) string {
		return filepath.Join(cache, "restic-rush", "drill", s.Repo.Blind(selection).String())
	}
	return nil
}

func (f *drillFlags) run(ctx context.Context, in invocation) error {
	r := report.New(f.name)
	concluded := false
	err := f.complete(ctx, in)
	if err == nil {
		// Concluded in the session, so that the stats file has the exit code.
		err = in.withSession(ctx, &f.engine, func(s *session.Session) error {
			concluded = true
			return conclude(ctx, r, drill.Run(ctx, s, f.options, r))
		})
	}
	if !concluded {
		err = conclude(ctx, r, err)
	}
	return errors.Join(err, f.publish(in, r))
}

// conclude completes the report, and returns the error that the program ends with.
func conclude(ctx context.Context, r *report.Report, stop error) error {
	if stop = orStopped(ctx, stop); stop != nil {
		drill.Record(r, stop)
	}
	if r.Conclude(); r.Passed {
		return nil
	}
	gravest := r.Problems[0]
	if r.ExitCode = exitCodeOf(stop); r.ExitCode <= exitFailure {
		r.ExitCode = drillExitCodes[gravest.Kind]
	}
	return exitError{r.ExitCode, fmt.Errorf("the drill failed: %s", gravest.Message)}
}

// publish writes every report that it can, the files first.
func (f *drillFlags) publish(in invocation, r *report.Report) error {
	var errs []error
	for _, file := range []struct {
		path   string
		render func() ([]byte, error)
	}{{f.json, r.JSON}, {f.junit, r.JUnit}, {f.prometheus, r.Prometheus}} {
		if file.path == "" {
			continue
		}
		data, err := file.render()
		if err == nil {
			err = atomicfile.Write(file.path, data)
		}
		errs = append(errs, err)
	}
	render := r.Text
	if in.globals.json {
		render = r.JSON
	} else if in.globals.quiet && r.Passed {
		return errors.Join(errs...)
	}
	data, err := render()
	if err == nil {
		defer in.display.Pause()()
		_, err = in.display.Data().Write(data)
	}
	return errors.Join(append(errs, err)...)
}
