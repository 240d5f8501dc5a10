package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"github.com/restic-rush/restic-rush/internal/base/atomicfile"
	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/handover"
	"github.com/restic-rush/restic-rush/internal/cli/interrupt"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/command/bench"
	"github.com/restic-rush/restic-rush/internal/command/bench/page"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/planner"
)

func init() { register(benchCommand) }

type benchFlags struct {
	options  bench.Options
	tuning   session.Tuning
	html     string
	snapshot snapshotFlags
	paths    filterFlags
	mirrors  mirrorFlags
}

func benchCommand(g *globalFlags) *cmdline.Command {
	f := &benchFlags{options: bench.Options{Pairs: 3, Cache: bench.Cold, Connections: 32}}
	return &cmdline.Command{
		Name:    "bench",
		Args:    "[snapshotID[:subfolder]]",
		Summary: "Time restic-rush against restic on your own repository",
		Description: `
Restores the snapshot (default "latest") with restic-rush, with restic, and with restic on more
connections, in turn and several times. It checks that all outputs are equal, and reports wall
time, CPU time, peak memory, and what limited restic-rush.

Every run downloads the data again; the total is shown before the first. To download less, name a
subfolder. The scratch directory must hold one restored copy, and is removed at the end. Your own
caches are neither read nor changed.`,
		Examples: []string{
			"restic-rush -r /srv/backup bench",
			"restic-rush -r /srv/backup bench latest:/home/me --scratch /var/tmp --html bench.html",
		},
		Groups: []cmdline.Group{f.group(), {Title: "Mirror flags (for restic-rush alone)", Flags: f.mirrors.flags()}, f.paths.group(), f.snapshot.group()},
		Words:  []string{"latest"},
		Run:    g.action(ui.Options{Command: "bench", StdoutIsData: true}, f.run),
	}
}

var cacheChoices = []cmdline.Choice[bench.Cache]{{Word: string(bench.Cold), Value: bench.Cold}, {Word: string(bench.Warm), Value: bench.Warm}}

func (f *benchFlags) group() cmdline.Group {
	o := &f.options
	return cmdline.Group{Title: "Bench flags", Flags: []cmdline.Flag{
		cmdline.String(&o.Scratch, "scratch", "restore below this `directory` (default $TMPDIR or /tmp)").Own(),
		cmdline.Int(&o.Pairs, "pairs", "time each program `n` times (default 3)").Own(),
		cmdline.OneOf(&o.Cache, "cache", "the `state` of the metadata caches (default cold)", cacheChoices).Own(),
		cmdline.Int(&o.Connections, "connections", "also time restic with `n` connections; 0 does not (default 32)").Own(),
		cmdline.String(&f.html, "html", "also write a page with charts to this `file`").Own(),
		cmdline.Size(&f.tuning.Memory, "memory", "the `size` that restic-rush restores with (default 256M)").Own(),
		cmdline.Word(&f.tuning.Policy, "policy", "`name` of the cache policy that it uses (default adaptive)", planner.Policies()...).Own(),
	}}
}

// check refuses early what would otherwise fail after all the downloads.
func (f *benchFlags) check(g *globalFlags) error {
	switch {
	case runtime.GOOS == "windows":
		return errors.New("on Windows restic does all restores, so there is nothing to compare")
	case f.options.Pairs < 1:
		return errors.New("--pairs must be at least 1")
	case f.options.Cache == bench.Warm && g.repository.session.NoCache:
		return errors.New("--cache warm and --no-cache are mutually exclusive")
	}
	if _, err := os.Stat(filepath.Dir(f.html)); err != nil {
		return fmt.Errorf("--html: %w", err)
	}
	if info, err := os.Stat(f.html); err == nil && info.IsDir() {
		return fmt.Errorf("--html: %s is a directory; name a file", f.html)
	}
	return f.mirrors.check()
}

// complete finds the programs, and reads what may be readable only once: pattern files and the password.
func (f *benchFlags) complete(ctx context.Context, in invocation) (err error) {
	o, job := &f.options, &f.options.Job
	o.Charts, o.RushVersion, o.Display = f.html != "", ownVersion(), benchDisplay{in.display}
	if o.Restic, err = handover.Find(); err != nil {
		return fmt.Errorf("bench compares with restic, but %w", err)
	}
	if o.Rush, err = os.Executable(); err != nil {
		return err
	}
	if job.Rules, err = interrupt.Await(ctx, f.paths.rules); err != nil {
		return err
	}
	if job.Session, err = in.sessionOptions(ctx); err != nil {
		return err
	}
	if job.Session.Mirrors, err = f.mirrors.resolve(ctx, in.display); err != nil {
		return err
	}
	var password string
	ask := job.Session.Password
	job.Session.Password = func(attempt int) (_ string, err error) {
		password, err = ask(attempt)
		return password, err
	}
	job.Session.Tuning, job.Password = f.tuning, func() string { return password }
	return nil
}

func (f *filterFlags) rules() (filter.Rules, error) {
	include, includeErr := f.include.read()
	exclude, excludeErr := f.exclude.read()
	paths, pathsErr := filter.ReadPaths(f.pathFiles)
	return filter.Rules{Include: include, Exclude: exclude, Paths: paths}, errors.Join(includeErr, excludeErr, pathsErr)
}

func (f *benchFlags) run(ctx context.Context, in invocation) error {
	if len(in.args) == 0 {
		in.args = []string{"latest"}
	}
	spec, err := oneSnapshot(in.args)
	if err != nil {
		return err
	}
	_, f.options.Job.Subfolder, _ = strings.Cut(spec, ":")
	if err := f.check(in.globals); err != nil {
		return err
	}
	if err := f.complete(ctx, in); err != nil {
		return err
	}
	b, err := bench.New(f.options)
	if err != nil {
		return err
	}
	defer func() {
		if err := b.Close(); err != nil {
			in.display.Warn(err.Error())
		}
	}()
	if err := f.study(ctx, in, b, spec); err != nil {
		return err
	}
	report, err := b.Race(ctx)
	if err != nil {
		return err
	}
	return errors.Join(f.writePage(report), printBench(in, report))
}

func (f *benchFlags) study(ctx context.Context, in invocation, b *bench.Bench, spec string) error {
	options := f.options.Job.Session
	options.NoCache = true
	s, err := session.Open(ctx, options)
	if err != nil {
		return err
	}
	return in.workAndClose(s, func(s *session.Session) error {
		selection, err := f.snapshot.find(ctx, s, spec)
		if err != nil {
			return err
		} else if selection.Snapshot.Lost {
			return errors.New(`restic cannot restore "lost", so there is nothing to compare; name a snapshot`)
		}
		return b.Study(ctx, s, selection)
	})
}

func (f *benchFlags) writePage(report *bench.Report) error {
	if f.html == "" {
		return nil
	}
	html, err := page.Render(report)
	if err != nil {
		return err
	}
	return atomicfile.WriteReport(f.html, html)
}

func printBench(in invocation, report *bench.Report) error {
	defer in.display.Pause()()
	if in.globals.json {
		return json.NewEncoder(in.display.Data()).Encode(report)
	}
	return report.WriteText(in.display.Data())
}

type benchDisplay struct{ *ui.Display }

// Announce writes to standard error under --quiet and --json too, as a download may cost money.
func (d benchDisplay) Announce(line string) {
	defer d.Pause()()
	fmt.Fprintln(os.Stderr, ui.Escape(line))
}
