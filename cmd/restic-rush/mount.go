package main

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/command/mount"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/ssd"
)

func init() { register(mountCommand) }

type mountFlags struct {
	options  mount.Options
	snapshot snapshotFlags
	engine   engineFlags
}

func mountCommand(g *globalFlags) *cmdline.Command {
	f := &mountFlags{}
	f.options.Templates.Time = time.RFC3339
	snapshots, engine := f.snapshot.group(), f.engine.group()
	snapshots.Title = "Flags that choose the snapshots"
	engine.Flags[0] = f.engine.memoryFlag("512M")
	return &cmdline.Command{
		Name:    "mount",
		Args:    "mountpoint",
		Summary: "Show the snapshots as a read-only file system",
		Description: `
It serves until Ctrl-C or umount, and then exits with status 0. Every byte is verified before a
program gets it; damage is an I/O error there. It needs 64-bit Linux and the package fuse3. On
other systems restic does the mounting.

A path template may hold %i and %I (the short and long ID), %u (user), %h (host), %t (each tag)
and %T (the time). The defaults are ids/%i, snapshots/%T, hosts/%h/%T and tags/%t/%T. A time
template shows how to write Mon Jan 2 15:04:05 -0700 MST 2006.`,
		Examples: []string{
			"restic-rush -r /srv/backup mount /mnt/backup",
			"restic-rush -r /srv/backup mount /mnt/backup --warm latest --stage-dir /ssd/stage --stage-size 20G",
		},
		Groups: []cmdline.Group{f.group(), snapshots, engine, f.engine.stageGroup()},
		Run:    g.action(ui.Options{Command: "mount"}, f.run),
	}
}

func (f *mountFlags) group() cmdline.Group {
	o := &f.options
	return cmdline.Group{Title: "Mount flags", Flags: []cmdline.Flag{
		cmdline.Bool(&o.OwnerRoot, "owner-root", "show root as the owner of everything"),
		cmdline.Bool(&o.AllowOther, "allow-other", "let other users in, as far as the files' permissions do"),
		cmdline.Bool(&o.NoDefaultPermissions, "no-default-permissions", "with --allow-other, let every user read every file"),
		cmdline.Strings(&o.Templates.Paths, "path-template", "a `template` for the paths of snapshots (repeatable)"),
		cmdline.String(&o.Templates.Time, "time-template", "the `template` for %T (default 2006-01-02T15:04:05Z07:00)"),
		cmdline.String(&o.Templates.Time, "snapshot-template", "the former name of --time-template `template`"),
		cmdline.String(&o.Warm, "warm", "fill the stage with this `snapshot[:subfolder]` while no reader waits").Own(),
	}}
}

func (f *mountFlags) run(ctx context.Context, in invocation) error {
	o, tuning := f.options, &f.engine.tuning
	if len(in.args) != 1 {
		return errors.New("wrong number of parameters; give one directory to mount at")
	} else if o.Warm != "" && tuning.StageDir == "" {
		return errors.New("--warm needs --stage-dir")
	}
	o.Point, o.Filter = in.args[0], f.snapshot.filter()
	tuning.Memory, tuning.StageRule = cmp.Or(tuning.Memory, mount.DefaultMemory()), ssd.Warm
	in.globals.repository.session.QuietDamage = true // Each loss is told with its file, and a prune is no loss.
	o.Say = func(message string) { in.display.Infof("%s", message) }
	o.Serving = func() {
		*in.signalIsEnd = true
		in.display.Pause()
		in.display.Infof("Now serving the repository at %s", in.args[0])
		o.Say("Use another terminal or tool to browse the contents of this folder.")
		o.Say("When finished, quit with Ctrl-c here or umount the mountpoint.")
	}
	if err := mount.Prepare(o, in.display.Warn); err != nil {
		return err
	}
	return in.withSession(ctx, &f.engine, func(s *session.Session) error { return mount.Serve(ctx, s, o) })
}
