package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/interrupt"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/command/plan"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

func init() { register(planCommand) }

type planFlags struct {
	options plan.Options
	restore restoreFlags
}

func planCommand(g *globalFlags) *cmdline.Command {
	f := &planFlags{}
	return &cmdline.Command{
		Name:    "plan",
		Args:    "[snapshotID[:subfolder]]",
		Summary: "Tell what a restore will take, before running it",
		Description: `
Counts the files, bytes, packs and requests of restoring a snapshot (by default the latest), and
estimates the time from a brief probe, which reads a twentieth of the data and about 32 MiB at most.
It takes every flag of restore, and changes neither the target nor the stage. Without --target, it
plans for an empty directory.`,
		Examples: []string{
			"restic-rush -r /srv/backup plan latest --target /srv/site",
			"restic-rush -r s3:s3.amazonaws.com/backups plan latest:/home --egress-price 0.09 --json",
			"restic-rush -r s3:s3.amazonaws.com/backups plan latest --list-packs > to-thaw.txt",
		},
		Groups: slices.Concat([]cmdline.Group{f.group()}, f.restore.groups(), []cmdline.Group{f.restore.shard.group()}),
		Words:  []string{"latest", "lost"},
		Run:    g.action(ui.Options{Command: "plan", StdoutIsData: true}, f.run),
	}
}

func (f *planFlags) group() cmdline.Group {
	o := &f.options
	return cmdline.Group{Title: "Plan flags", Flags: []cmdline.Flag{
		cmdline.Func("egress-price", "the `price` of downloading a GiB, such as 0.09", f.setPrice).Own(),
		cmdline.Func("shards", "also forecast each of `n` shards", func(text string) (err error) {
			o.Shards, err = shard.ParseCount(text)
			return err
		}).Own(),
		cmdline.Bool(&o.ListPacks, "list-packs", "print the needed packs in order of use, and read none of them").Own(),
	}}
}

func (f *planFlags) setPrice(text string) error {
	price, err := strconv.ParseFloat(text, 64)
	if inRange := price >= 0 && price < math.MaxFloat32; err != nil || !inRange {
		return errors.New("give a number without a currency, such as 0.09")
	}
	f.options.EgressPrice = &price
	return nil
}

func (f *planFlags) run(ctx context.Context, in invocation) error {
	o, tuning := &f.options, &f.restore.engine.tuning
	spec, err := snapshotOrLatest(in.args)
	if err = errors.Join(err, f.restore.engine.check()); err != nil {
		return err
	}
	if err := f.restore.complete(ctx); err != nil {
		return err
	}
	if err := f.restore.shard.check(); err != nil {
		return err
	} else if f.restore.shard.given != nil {
		o.Shards = f.restore.shard.id.Count
	}
	if o.Shards > 0 && o.ListPacks && !in.globals.json {
		return errors.New("--list-packs prints nothing but packs; leave out --shards, or add --json")
	}
	o.Options = f.restore.options
	// Opening the stage would change it.
	o.StageDir, tuning.StageDir, tuning.StageSize = tuning.StageDir, "", 0
	return in.withSession(ctx, &f.restore.engine, func(s *session.Session) error {
		selection, err := f.restore.snapshot.find(ctx, s, spec)
		if err != nil {
			return err
		}
		forecast, err := plan.Run(ctx, s, selection, *o)
		if err != nil {
			return err
		}
		forecast.Assumptions = append(forecast.Assumptions, f.uncounted()...)
		forecast.Errors += reportUnmatched(in.display, o.Filter)
		return errors.Join(f.print(ctx, in, forecast), errorCount(forecast.Errors))
	})
}

// uncounted tells of the given flags whose effect is not in the figures.
func (f *planFlags) uncounted() (notes []string) {
	note := func(given bool, text string) {
		if given {
			notes = append(notes, text)
		}
	}
	o := &f.options
	note(o.Sparse, "the holes of --sparse are not counted, so the restore may take less space")
	note(len(o.Reuse) > 0, "the directories of --reuse are not searched, so the restore may fetch less")
	note(f.restore.shard.given != nil, "--shard forecasts every shard of its job, and the job directory is not read")
	note(o.Delete, "what --delete removes is not counted; `restore --dry-run -vv` lists it")
	note(f.restore.options.Verify, "the time does not include --verify")
	note(f.restore.options.Sync, "the time does not include --sync")
	return notes
}

func (f *planFlags) print(ctx context.Context, in invocation, forecast *plan.Plan) error {
	defer in.display.Pause()()
	text := forecast.Text()
	if f.options.ListPacks {
		text = strings.Join(append(forecast.PackList, ""), "\n")
	}
	// A long list can wait for its reader, which must not keep a signal from removing the lock.
	_, err := interrupt.Await(ctx, func() (int, error) {
		if in.globals.json {
			return 0, json.NewEncoder(in.display.Data()).Encode(forecast)
		}
		return io.WriteString(in.display.Data(), text)
	})
	return err
}
