package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"reflect"

	"github.com/restic-rush/restic-rush/benchmarks/simulator"
	"github.com/restic-rush/restic-rush/benchmarks/trace"
	"github.com/restic-rush/restic-rush/internal/base/atomicfile"
	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/interrupt"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
	"github.com/restic-rush/restic-rush/repoadapter"
)

func init() { register(simulateCommand) }

type simulateFlags struct {
	options          simulator.Options
	budgets          []string
	rangeFlagGiven   bool
	trace, saveTrace string
	snapshot         snapshotFlags
	paths            filterFlags
}

const simulatedMemory = "64M"

func simulateCommand(g *globalFlags) *cmdline.Command {
	f := &simulateFlags{options: simulator.Options{Mode: simulator.Container, MaxGap: 256 << 10, MaxRead: 8 << 20}}
	return &cmdline.Command{
		Name:    "simulate",
		Args:    "[snapshotID[:subfolder]]",
		Summary: "Compare the cache policies on a snapshot or a trace",
		Description: `
Counts what writing a snapshot's files in order, as dump does, would read under each policy and
budget. It reads only the snapshot's metadata. A budget goes wholly to the policy, whereas a real
run keeps part of --memory for reading ahead and decoding.

The policy fix-opt runs only when named: it tries about a thousand fixed forms of alacc.

The table gives the reads and their bytes, how far the reads are over the lower bound, the speed
factor (MiB of output for each read), and the planning time for each GiB of output.`,
		Examples: []string{
			"restic-rush -r /srv/backup simulate latest --memory 32M,256M",
			"restic-rush -r /srv/backup simulate latest --mode ranged --save-trace latest.trace",
			"restic-rush simulate --trace latest.trace --policy adaptive,fix-opt --json",
		},
		Groups: []cmdline.Group{f.group(), f.paths.group(), f.snapshot.group()},
		Words:  []string{"latest"},
		Run:    g.action(ui.Options{Command: "simulate", StdoutIsData: true}, f.run),
	}
}

var modeChoices = []cmdline.Choice[simulator.Mode]{
	{Word: string(simulator.Container), Value: simulator.Container},
	{Word: string(simulator.Ranged), Value: simulator.Ranged},
}

func (f *simulateFlags) group() cmdline.Group {
	o := &f.options
	return cmdline.Group{Title: "Simulate flags", Flags: []cmdline.Flag{
		cmdline.Words(&o.Policies, "policy", "the policies to run, as `name[,name...]` (default all but fix-opt)", simulator.Policies()...).Own(),
		cmdline.CSV(&f.budgets, "memory", "the budgets to run, as `size[,size...]` (default "+simulatedMemory+")").Own(),
		cmdline.OneOf(&o.Mode, "mode", "`what` a read fetches: a whole pack, or needed ranges (default container)", modeChoices).Own(),
		f.rangeFlag(&o.MaxGap, "max-gap", "in ranged mode, bridge gaps of up to this `size` (default 256K)"),
		f.rangeFlag(&o.MaxRead, "max-read", "in ranged mode, split reads longer than this `size`; 0 never does (default 8M)"),
		cmdline.String(&f.trace, "trace", "replay this trace `file` in place of a snapshot").Own(),
		cmdline.String(&f.saveTrace, "save-trace", "also write the snapshot to a trace `file`, which holds only sizes and positions").Own(),
	}}
}

func (f *simulateFlags) rangeFlag(dst *uint32, name, usage string) cmdline.Flag {
	return cmdline.Func(name, usage, func(text string) error {
		size, err := bytesize.Parse(text)
		*dst, f.rangeFlagGiven = uint32(min(size, math.MaxUint32)), true
		return err
	}).Own()
}

// complete fills in the defaults, and refuses flags that would have no effect.
func (f *simulateFlags) complete(args []string) error {
	o := &f.options
	if len(o.Policies) == 0 {
		o.Policies = planner.Policies()
	}
	if len(f.budgets) == 0 {
		f.budgets = []string{simulatedMemory}
	}
	for _, text := range f.budgets {
		size, err := bytesize.Parse(text)
		if err != nil {
			return fmt.Errorf("invalid --memory: %w", err)
		}
		o.Budgets = append(o.Budgets, size)
	}
	aboutSnapshot := len(args) > 0 || f.saveTrace != "" || !reflect.ValueOf(f.paths).IsZero() || !reflect.ValueOf(f.snapshot).IsZero()
	switch {
	case f.rangeFlagGiven && o.Mode != simulator.Ranged:
		return errors.New("--max-gap and --max-read need --mode ranged")
	case f.trace != "" && aboutSnapshot:
		return errors.New("--trace takes the place of a snapshot; leave out the snapshot ID, its filters and --save-trace")
	}
	return o.Validate()
}

func (f *simulateFlags) run(ctx context.Context, in invocation) error {
	if err := f.complete(in.args); err != nil {
		return err
	}
	r, leftOut, err := f.load(ctx, in)
	if err != nil {
		return err
	}
	if f.saveTrace != "" {
		if err := atomicfile.Write(f.saveTrace, trace.Format(r)); err != nil {
			return fmt.Errorf("cannot save the trace: %w", err)
		}
	}
	defer in.display.Pause()()
	report, err := interrupt.Await(ctx, func() (*simulator.Report, error) { return simulator.Run(ctx, r, f.options) })
	if err != nil {
		return err
	}
	if in.globals.json {
		err = json.NewEncoder(in.display.Data()).Encode(report)
	} else {
		err = report.WriteTable(in.display.Data())
	}
	return errors.Join(err, errorCount(leftOut))
}

// load returns the recipe to simulate, and how many items had to be left out of it.
func (f *simulateFlags) load(ctx context.Context, in invocation) (r *recipe.Recipe, leftOut int, err error) {
	if f.trace != "" {
		r, err = interrupt.Await(ctx, func() (*recipe.Recipe, error) { return trace.Read(f.trace) })
		return r, 0, err
	}
	spec, err := oneSnapshot(in.args)
	if err != nil {
		return nil, 0, err
	}
	paths, err := f.paths.filter(ctx)
	if err != nil {
		return nil, 0, err
	}
	err = in.withSession(ctx, &engineFlags{}, func(s *session.Session) error {
		selection, err := f.snapshot.find(ctx, s, spec)
		if err != nil {
			return err
		}
		r, leftOut, err = snapshotRecipe(ctx, s, selection, session.WalkOptions{Filter: paths})
		return err
	})
	if err != nil {
		return nil, 0, err
	}
	return r, leftOut + reportUnmatched(in.display, paths), nil
}

// snapshotRecipe walks a snapshot, and reports what damage keeps out of its recipe.
func snapshotRecipe(ctx context.Context, s *session.Session, selection session.Selection, o session.WalkOptions) (r *recipe.Recipe, leftOut int, err error) {
	found, err := s.Walk(ctx, selection, o)
	if err != nil {
		return nil, 0, err
	}
	index, err := s.Index()
	if err != nil {
		return nil, 0, err
	}
	for _, problem := range found.Problems {
		s.Reporter.Error(problem.Path, problem.Err)
		leftOut++
	}
	for dir, entry := range found.Root.All() {
		if entry.Node.Type == repoadapter.File && entry.Node.Extra.Missing != nil {
			s.Reporter.Error(dir.Join(entry.Node.Name), entry.Node.Extra.Missing)
			leftOut++
		}
	}
	return &index.Recipe(found.Content()).Recipe, leftOut, nil
}
