package main

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"os"
	"slices"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
)

// suggestWord is how the completion scripts call back, with the words typed so far.
const suggestWord = "__suggest"

//go:embed completion
var completionScripts embed.FS

func init() { register(completionCommand) }

func completionCommand(*globalFlags) *cmdline.Command {
	shells := []string{"bash", "fish", "zsh"}
	return &cmdline.Command{
		Name:    "completion",
		Args:    "bash|fish|zsh",
		Summary: "Print the completion script for a shell",
		Examples: []string{
			"source <(restic-rush completion bash)",
			"restic-rush completion fish > ~/.config/fish/completions/restic-rush.fish",
			`restic-rush completion zsh > "${fpath[1]}/_restic-rush"`,
		},
		Words: shells,
		Run: func(_ context.Context, args []string) error {
			if len(args) != 1 || !slices.Contains(shells, args[0]) {
				return errors.New("name one shell: bash, fish or zsh")
			}
			script, err := completionScripts.ReadFile("completion/restic-rush." + args[0])
			if err == nil {
				_, err = os.Stdout.Write(script)
			}
			return err
		},
	}
}

func suggest(root *cmdline.Command, words []string) error {
	for _, suggestion := range root.Suggest(words) {
		if _, err := fmt.Println(suggestion); err != nil {
			return err
		}
	}
	return nil
}
