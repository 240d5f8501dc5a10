package main

import (
	"errors"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
)

// globalFlags hold for every command, on either side of its name.
type globalFlags struct {
	repository  repositoryFlags
	profile     profileFlags
	quiet, json bool
	verbose     int

	unknownVariables func() []string
}

func (g *globalFlags) groups() []cmdline.Group {
	output := cmdline.Group{Title: "Output flags", Flags: []cmdline.Flag{
		cmdline.Bool(&g.quiet, "quiet,q", "show no progress"),
		cmdline.Count(&g.verbose, "verbose,v", "say more; -vv or --verbose=2 lists every item"),
		cmdline.Bool(&g.json, "json", "write JSON"),
	}}
	return []cmdline.Group{g.repository.group(), g.repository.connectionGroup(), output, g.profile.group(), writingGroup()}
}

// writingGroup holds the flags that a wrapper passes to every command of restic.
func writingGroup() cmdline.Group {
	return cmdline.Group{Title: "Accepted for restic's sake (they only concern writing)", Flags: []cmdline.Flag{
		cmdline.Word(new(string), "compression", "compression `mode`", "auto", "off", "fastest", "better", "max"),
		cmdline.Int(new(int), "limit-upload", "upload `rate` in KiB/s"),
		cmdline.Bool(new(bool), "no-extra-verify", "skip a check before upload"),
		cmdline.Int(new(int), "pack-size", "pack `size` in MiB"),
	}}
}

func (g *globalFlags) verbosity() (ui.Verbosity, error) {
	switch {
	case g.quiet && g.verbose > 0:
		return 0, errors.New("--quiet and --verbose cannot be specified at the same time")
	case g.quiet:
		return ui.Quiet, nil
	}
	return min(ui.Verbosity(g.verbose), ui.EveryItem), nil
}
