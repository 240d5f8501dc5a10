// Restic-rush restores from restic repositories, and hands every command that it
// lacks to restic.
//
// This package turns arguments into options and errors into exit codes. A command
// is one file, which calls register from its init function. It takes the flags
// that it shares with others from the flags_*.go files, and wraps its work in
// globalFlags.action.
package main

import (
	"context"
	"os"
	"runtime"
	"slices"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/handover"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/command/drill"
	"github.com/restic-rush/restic-rush/internal/command/mount"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

// otherVariables are ours, and stand for no flag.
var otherVariables = slices.Concat(handover.Variables, drill.Variables, []string{"RESTIC_RUSH_DISABLE_KERNELS", session.WindowVariable})

func main() {
	os.Exit(run(os.Args[1:]))
}

func run(args []string) int {
	globals := &globalFlags{}
	root := rootCommand(globals)
	globals.unknownVariables = func() []string { return root.UnknownVariables(otherVariables...) }
	exitCode, err := route(root, args)
	if err == nil {
		return exitCode
	}
	exitCode, message := exitCodeOf(err), "Fatal: "+err.Error()
	if globals.json {
		ui.FatalJSON(os.Stderr, exitCode, message)
	} else {
		ui.Fatal(os.Stderr, message)
	}
	return exitCode
}

// route decides whether a command line is ours or restic's.
func route(root *cmdline.Command, args []string) (exitCode int, err error) {
	if len(args) > 0 && args[0] == suggestWord {
		return 0, suggest(root, args[1:])
	}
	word, rest := root.CommandWord(args)
	if word == "" && slices.Contains(args, "--version") {
		return 0, printOwnVersion()
	}
	if word == "help" {
		if topic, _ := root.CommandWord(rest); topic != "" {
			word = topic
		}
	}
	if word != "" && root.Child(word) == nil {
		return handOver(word, args)
	}
	if word == "version" && hasRestic() {
		return handOver(word, args)
	}
	if word == "restore" && runtime.GOOS == "windows" {
		return handOverRestore(args)
	}
	if word == "mount" && !mount.Supported {
		return handOver(word, args)
	}
	return 0, root.Execute(context.Background(), args, os.Stdout)
}
