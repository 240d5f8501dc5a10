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
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/command/drill"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/command/job"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

func init() { register(drillCommand) }

type drillFlags struct {
	options     drill.Options
	sampleState string
	trustStage  bool
	reports     drillReports
	restore     restoreFlags
}

func drillCommand(g *globalFlags) *cmdline.Command {
	f := &drillFlags{options: drill.Options{MinFiles: 1, CommandTimeout: time.Hour}, reports: drillReports{name: "default", globals: g}}
	return &cmdline.Command{
		Name:    "drill",
		Args:    "[snapshotID[:subfolder]]",
		Summary: "Test that a snapshot can be restored, rightly and in time",
		Description: `
Fetches and verifies every chunk of a snapshot (by default the latest, of whichever host; --group-by
covers them all), and writes no files. With --scratch it does a real restore, reads it back, and
removes it. Index, trees and data come from the repository, never from a cache. With --quiet it
prints nothing unless it fails.

Exit status, besides the usual ones:

   20  the repository is damaged
   21  no snapshot matches, or it is older than --max-age
   22  recovery takes longer than --max-time
   23  the command of --run failed
   24  the repository cannot be reached
   25  the files in --scratch are not as in the snapshot
   26  a snapshot has no files, or misses --min-files, --min-size or --max-shrink`,
		Examples: []string{
			"restic-rush -r /srv/backup drill --group-by host,paths --max-age 26h --max-shrink 20%",
			"restic-rush -r /srv/backup drill --group-by host,paths --sample 10% --report-prometheus drill.prom",
			`restic-rush -r /srv/backup drill latest:/srv/app --path /srv/app --group-by host --scratch /var/tmp --run 'test -s app.db && test "$(sqlite3 app.db "pragma integrity_check")" = ok'`,
		},
		Groups: append([]cmdline.Group{f.group(), f.limitGroup(), f.reports.group(), f.restore.shard.group()}, f.restore.freshTargetGroups()...),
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
		cmdline.Strings(&o.ExcludeHosts, "exclude-host", "leave out the snapshots of this `host`, such as a retired one (repeatable)").Own(),
		cmdline.Func("sample", "check another `share` of the data in each run, such as 10%", func(text string) (err error) {
			o.Sample, err = drill.ParseShare(text)
			return err
		}).Own(),
		cmdline.String(&f.sampleState, "sample-state", "`file` that remembers what --sample has covered, and known damage (default in the cache directory)").Own().NotEmpty(),
		cmdline.String(&o.Scratch, "scratch", "restore to a new subdirectory of this `directory`, and remove that afterwards").Own().NotEmpty(),
		cmdline.String(&o.Command, "run", "shell `command` to run in the restored directory, $RESTIC_RUSH_DRILL_DIR").Own().NotEmpty(),
		cmdline.Duration(&o.CommandTimeout, "run-timeout", "stop --run and fail after this `duration`; 0 for never (default 1h)").Own(),
		cmdline.Bool(&f.trustStage, "trust-stage", "take what --stage-dir holds from there; without this the stage is not used").Own(),
	}}
}

func (f *drillFlags) limitGroup() cmdline.Group {
	o := &f.options
	return cmdline.Group{Title: "Flags that set what passes", Flags: []cmdline.Flag{
		cmdline.Duration(&o.MaxAge, "max-age", "fail if a snapshot is older than this `duration`, such as 26h or 8d").Own(),
		cmdline.Duration(&o.MaxTime, "max-time", "fail if recovery takes longer than this `duration`").Own(),
		cmdline.Int(&o.MinFiles, "min-files", "fail if a snapshot has fewer than `n` files (default 1)").Own(),
		cmdline.Func("min-size", "fail if a snapshot's files add up to less than this `size`", func(text string) (err error) {
			o.MinSize, err = bytesize.Parse(text)
			return err
		}).Own(),
		cmdline.Func("max-shrink", "fail if a snapshot has lost more than this `share` of the previous one's files or size, such as 20%", func(text string) (err error) {
			o.MaxShrink, err = drill.ParseShrink(text)
			return err
		}).Own(),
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
	if err := f.restore.complete(ctx); err != nil {
		return err
	}
	o.Restore, o.Filter, o.Snapshots = f.restore.options, f.restore.options.Filter, f.restore.snapshot.filter()
	o.CommandOutput = func() (io.Writer, func()) {
		if in.globals.quiet {
			return io.Discard, func() {}
		}
		return os.Stderr, in.display.Pause()
	}
	engine := &f.restore.engine
	if f.trustStage && engine.tuning.StageDir == "" {
		return errors.New("--trust-stage needs --stage-dir")
	} else if !f.trustStage {
		engine.tuning.StageDir, engine.tuning.StageSize = "", 0
	}
	f.reports.stats = engine.statsFile
	err = cmp.Or(o.Validate(), f.reports.check(), f.placeSampleState(repository), f.checkShard())
	repository.NoCache, repository.QuietDamage = true, true
	return err
}

// placeSampleState gives each repository and selection a rotation of its own.
func (f *drillFlags) placeSampleState(repository *session.Options) error {
	o := &f.options
	userCache, _ := os.UserCacheDir()
	cache := cmp.Or(repository.CacheDir, userCache)
	hasCache := cache != "" && !repository.NoCache
	inCache := func(s *session.Session, key []byte) string {
		return filepath.Join(cache, "restic-rush", "drill", s.Repo.Blind(sha256.Sum256(key)).String())
	}
	o.DamageFiles = func(s *session.Session) (files []string) {
		if hasCache {
			files = append(files, inCache(s, []byte("known damage")))
		}
		if f.sampleState != "" {
			files = append(files, f.sampleState)
		}
		return files
	}
	if o.Sample == 0 || f.sampleState != "" {
		o.SampleFile = func(*session.Session) string { return f.sampleState }
		return nil
	} else if !hasCache {
		return errors.New("without a cache directory, --sample needs --sample-state")
	}
	_, subfolder, _ := strings.Cut(o.Snapshot, ":")
	snapshots := fmt.Sprintf("{%q %q %q}", o.Snapshots.Hosts, o.Snapshots.Tags, o.Snapshots.Paths)
	key := fmt.Appendf(nil, "%q %s %q %d %t", subfolder, snapshots, f.restore.paths, o.GroupBy, f.trustStage)
	for _, host := range o.ExcludeHosts {
		key = fmt.Appendf(key, " %q", host)
	}
	o.SampleFile = func(s *session.Session) string { return inCache(s, key) }
	return nil
}

func (f *drillFlags) run(ctx context.Context, in invocation) error {
	r := report.New(f.reports.name)
	concluded := false
	err := f.complete(ctx, in)
	if err == nil {
		// Concluded in the session, so that the stats file has the exit code.
		err = in.withSession(ctx, &f.restore.engine, func(s *session.Session) error {
			concluded = true
			f.offerShard(s)
			return f.reports.conclude(r, in.orStopped(ctx, drill.Run(ctx, s, f.options, r)))
		})
	}
	if !concluded {
		err = f.reports.conclude(r, in.orStopped(ctx, err))
	}
	defer in.display.Pause()()
	published := f.reports.publish(r, in.display.Data())
	// A drill that has found damage has ended too. One that was stopped has not.
	finished := r.Shards > 0 && published == nil && !r.WasStopped()
	return errors.Join(err, published, f.restore.shard.leave(finished, len(r.Problems)))
}

// checkShard also gives each shard a rotation of its own.
func (f *drillFlags) checkShard() error {
	o, shard := &f.options, &f.restore.shard
	if err := shard.check(); err != nil || shard.given == nil {
		return err
	} else if o.Scratch != "" {
		return errors.New("--scratch restores whole snapshots on one machine, so it does not go with --shard; use `restore --shard --verify`")
	}
	common := o.SampleFile
	o.SampleFile = func(s *session.Session) string {
		return fmt.Sprintf("%s.%d-of-%d", common(s), shard.id.Number, shard.id.Count)
	}
	return nil
}

func (f *drillFlags) offerShard(s *session.Session) {
	o, shard := &f.options, &f.restore.shard
	if shard.given == nil {
		return
	}
	t := newTerms("drill", s, o.Snapshot, &f.restore)
	t.hide("--exclude-host", o.ExcludeHosts...)
	t.hide("--report-name", f.reports.name)
	pin(t, "--group-by", o.GroupBy)
	pin(t, "--sample", o.Sample)
	pin(t, "--trust-stage", f.trustStage)
	pin(t, "--max-age", o.MaxAge)
	pin(t, "--max-time", o.MaxTime)
	pin(t, "--min-files", o.MinFiles)
	pin(t, "--min-size", o.MinSize)
	pin(t, "--max-shrink", o.MaxShrink)
	o.Join = func(ctx context.Context, snapshots string) (*job.Member, error) {
		return shard.join(ctx, s, t, func() (string, error) { return snapshots, nil })
	}
}
