package main

import (
	"context"
	"errors"
	"os"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/cli/interrupt"
	"github.com/restic-rush/restic-rush/internal/cli/password"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

// An invocation is one run of a command.
type invocation struct {
	args    []string
	globals *globalFlags
	display *ui.Display
	// signalIsEnd is set by work that goes on until it is told to stop.
	signalIsEnd *bool
}

// action makes a cmdline.Command's Run out of work. Around it, it handles signals,
// profiling and the display, of which output sets Command and StdoutIsData.
func (g *globalFlags) action(output ui.Options, work func(context.Context, invocation) error) func(context.Context, []string) error {
	return func(ctx context.Context, args []string) (err error) {
		if output.Verbosity, err = g.verbosity(); err != nil {
			return err
		}
		stopProfile, err := g.profile.start()
		if err != nil {
			return err
		}
		defer stopProfile()
		machine.LimitGarbage()

		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		interrupt.Notify(cancel)
		output.Stdout, output.Stderr, output.JSON = os.Stdout, os.Stderr, g.json
		output.StatusRequests = ui.StatusSignals()
		output.OnClosedPipe = func() { cancel(errClosedPipe) }
		display := ui.New(ctx, output)
		defer display.Close()
		for _, name := range g.unknownVariables() {
			display.Warn("the variable " + name + " is unknown, and has no effect; --help shows the variable of each flag")
		}

		in := invocation{args, g, display, new(bool)}
		return in.orStopped(ctx, work(ctx, in))
	}
}

// orStopped puts an interruption in the place of the errors that it caused.
func (in invocation) orStopped(ctx context.Context, err error) error {
	if ctx.Err() != nil && !*in.signalIsEnd {
		return stopped(ctx)
	}
	return err
}

// withSession opens the repository for work. However that ends, it removes the
// lock and writes the stats file.
func (in invocation) withSession(ctx context.Context, engine *engineFlags, work func(*session.Session) error) error {
	var stats session.Stats
	s, err := in.openSession(ctx, engine)
	if err == nil {
		err = in.workAndClose(s, work)
		stats = s.Stats()
	}
	if engine.statsFile == "" {
		return err
	}
	defer in.display.Pause()() // The file may be standard output.
	return errors.Join(err, engine.writeStats(stats, in.orStopped(ctx, err)))
}

// tellResume is deferred by work that keeps what it has done when it is interrupted.
func (in invocation) tellResume(ctx context.Context) {
	if errors.As(context.Cause(ctx), new(interrupt.Error)) {
		in.display.Warn("interrupted; running the same command again resumes the work")
	}
}

func (in invocation) workAndClose(s *session.Session, work func(*session.Session) error) error {
	defer func() {
		// As in restic, a lock that stays does not undo work that is complete.
		if err := s.Close(); err != nil {
			in.display.Warn(err.Error())
		}
	}()
	return work(s)
}

func (in invocation) openSession(ctx context.Context, engine *engineFlags) (*session.Session, error) {
	if err := engine.check(); err != nil {
		return nil, err
	}
	options, err := in.sessionOptions(ctx)
	if err != nil {
		return nil, err
	}
	options.Tuning, options.SnapshotHint = engine.tuning, idPrefix(in.args)
	if options.Mirrors, err = engine.mirrors.resolve(ctx, in.display); err != nil {
		return nil, err
	}
	return session.Open(ctx, options)
}

func (in invocation) sessionOptions(ctx context.Context) (session.Options, error) {
	defer in.display.Pause()() // a password command may use the terminal
	options, err := in.globals.repository.options(ctx)
	if err != nil {
		return options, err
	}
	source, err := password.Resolve(ctx, in.globals.repository.password, os.Stdin)
	if err != nil {
		return options, err
	}
	options.Reporter, options.Location.Warn = in.display, in.display.Warn
	options.Password = func(attempt int) (string, error) {
		if attempt >= source.Attempts() {
			if advice := source.Advice(); advice != "" {
				in.display.Warn(advice)
			}
			return "", session.ErrNoMorePasswords
		}
		if attempt > 0 {
			in.display.Warn("wrong password or no key found. Try again")
		}
		defer in.display.Pause()()
		return source.Get(ctx)
	}
	return options, nil
}
