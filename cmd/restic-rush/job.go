package main

import (
	"context"
	"encoding/json"
	"errors"
	"io"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/command/job"
)

func init() { register(jobCommand) }

func jobCommand(g *globalFlags) *cmdline.Command {
	return &cmdline.Command{
		Name:    "job",
		Args:    "directory",
		Summary: "Show how far the shards of a restore or drill have come",
		Description: `
Reads the directory that the shards were given as --job-dir. It needs neither the repository nor
its password. The exit status is 0 only if the job is complete.`,
		Examples: []string{"restic-rush job /shared/job", "restic-rush job /shared/job --json"},
		Run:      g.action(ui.Options{Command: "job", StdoutIsData: true}, showJob),
	}
}

func showJob(_ context.Context, in invocation) error {
	if len(in.args) != 1 {
		return errors.New("name one job directory, as in `restic-rush job /shared/job`")
	}
	status, err := job.Inspect(in.args[0])
	if err != nil {
		return err
	}
	switch out := in.display.Data(); {
	case in.globals.json:
		err = json.NewEncoder(out).Encode(status)
	case status.Complete:
		_, err = io.WriteString(out, status.Text()+status.Verdict()+"\n")
	default:
		_, err = io.WriteString(out, status.Text())
	}
	if err == nil && !status.Complete {
		err = errors.New(status.Verdict())
	}
	return err
}
