package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
)

var commands []func(*globalFlags) *cmdline.Command

// register adds a command. build runs on every start, so it only describes.
func register(build func(*globalFlags) *cmdline.Command) {
	commands = append(commands, build)
}

const rootDescription = `
restic-rush reads the repositories that restic writes, and takes restic's flags and variables.
It hands every command not listed below (backup, snapshots, forget...) to restic itself: the
program that $RESTIC_RUSH_RESTIC names, or else the first restic on PATH or beside restic-rush.
So it can stand wherever restic stood, even under that name.

The password comes from --password-command, --password-file, $RESTIC_PASSWORD, or else standard
input. $RESTIC_PROGRESS_FPS sets how often progress is shown; SIGUSR1 shows it once.

Exit status:

    0  everything asked for is there
    1  there was an error
   10  the repository does not exist
   11  the repository is locked
   12  the password is wrong
  130  interrupted by a signal
  141  nobody reads the output any more
`

func rootCommand(g *globalFlags) *cmdline.Command {
	root := &cmdline.Command{
		Name:        "restic-rush",
		Summary:     "Restore from restic repositories, fast",
		Description: rootDescription,
		Examples: []string{
			"restic-rush -r /srv/backup restore latest --target /tmp/restored",
			"restic-rush -r /srv/backup snapshots",
			"restic-rush --version",
		},
		Groups: g.groups(),
	}
	for _, build := range commands {
		root.Commands = append(root.Commands, build(g))
	}
	root.Commands = append(root.Commands, manCommand(root))
	root.Commands = append(root.Commands, helpCommand(root))
	slices.SortFunc(root.Commands, func(a, b *cmdline.Command) int { return strings.Compare(a.Name, b.Name) })
	return root
}

func helpCommand(root *cmdline.Command) *cmdline.Command {
	help := &cmdline.Command{
		Name:     "help",
		Args:     "[command]",
		Summary:  "Show the help of a command",
		Examples: []string{"restic-rush help restore"},
		Run:      func(_ context.Context, words []string) error { return root.Help(words, os.Stdout) },
	}
	for _, command := range root.Commands {
		help.Words = append(help.Words, command.Name)
	}
	return help
}

func manCommand(root *cmdline.Command) *cmdline.Command {
	return &cmdline.Command{
		Name:     "man",
		Summary:  "Print the manual page",
		Examples: []string{"restic-rush man > restic-rush.1"},
		Run: func(_ context.Context, args []string) error {
			if err := noArguments(args); err != nil {
				return err
			}
			_, err := fmt.Print(root.Manual(ownVersion(), sourceDate()))
			return err
		},
	}
}

func noArguments(args []string) error {
	if len(args) > 0 {
		return fmt.Errorf("this command takes no arguments, but got %q", args)
	}
	return nil
}
