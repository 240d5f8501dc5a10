package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"github.com/restic-rush/restic-rush/internal/base/atomicfile"
	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/command/dump"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

func init() { register(dumpCommand) }

type dumpFlags struct {
	options  dump.Options
	snapshot snapshotFlags
	engine   engineFlags
}

func dumpCommand(g *globalFlags) *cmdline.Command {
	f := &dumpFlags{}
	return &cmdline.Command{
		Name:    "dump",
		Args:    "snapshotID[:subfolder] path",
		Summary: "Write a file, or a directory as an archive, to standard output",
		Description: `
A file is written as it is, and a directory as a tar or zip archive. The path "/" stands for the
whole snapshot. With ":subfolder", names in the archive start from that folder.

Every byte is verified before it is written. At the first damage the output stops, in a way that
tar and unzip notice, and the exit status is 1. A file named by --target is only replaced once
the output is complete.`,
		Examples: []string{
			"restic-rush -r /srv/backup dump latest /db.sql | psql",
			"restic-rush -r /srv/backup dump latest:/home/me / --archive zip --target me.zip",
			"restic-rush -r /srv/backup dump latest /disk.img --target /dev/vg0/restored",
		},
		Groups: []cmdline.Group{f.group(), f.snapshot.group(), f.engine.group(), f.engine.stageGroup()},
		Words:  []string{"latest", "lost"},
		Run:    g.action(ui.Options{Command: "dump", StdoutIsData: true}, f.run),
	}
}

var archiveChoices = []cmdline.Choice[dump.Format]{{Word: "tar", Value: dump.Tar}, {Word: "zip", Value: dump.Zip}}

func (f *dumpFlags) group() cmdline.Group {
	return cmdline.Group{Title: "Dump flags", Flags: []cmdline.Flag{
		cmdline.OneOf(&f.options.Format, "archive,a", "the `format` for a directory (default tar)", archiveChoices),
		cmdline.String(&f.options.Target, "target,t", "write to this `file` or device"),
		directIOFlag(&f.options.DirectIO),
	}}
}

func (f *dumpFlags) run(ctx context.Context, in invocation) error {
	if len(in.args) != 2 {
		return errors.New(`no file and no snapshot ID specified; give both, as in "dump latest /"`)
	}
	if f.engine.statsFile == atomicfile.Stdout && f.options.Target == "" {
		f.engine.statsFile = ""
		return errors.New("--stats-file - would mix with the data on standard output; name a file, or give --target")
	}
	o := f.options
	o.Path, o.Stdout, o.StdoutWriter = in.args[1], os.Stdout, in.display.Data()
	return in.withSession(ctx, &f.engine, func(s *session.Session) error {
		selection, err := f.snapshot.find(ctx, s, in.args[0])
		if err != nil {
			return err
		}
		if err := dump.Run(ctx, s, selection, o); errors.Is(err, catalog.ErrNoSuchPath) {
			// Scripts match restic's words.
			return fmt.Errorf("cannot dump file: path %q not found in snapshot; `restic ls` shows what is there", o.Path)
		} else if err != nil {
			return fmt.Errorf("cannot dump file: %w", err)
		}
		return nil
	})
}
