package main

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"runtime"
	"runtime/debug"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/handover"
)

// version is stamped with -ldflags "-X main.version=1.2.3".
var version string

// resticVersion is the restic whose behaviour this program matches.
const resticVersion = "0.19.1"

func init() { register(versionCommand) }

func versionCommand(g *globalFlags) *cmdline.Command {
	return &cmdline.Command{
		Name:    "version",
		Summary: "Print restic's version, for the wrappers that read it",
		Description: `With a restic installed, it answers. Without one, this prints the version of restic that
restic-rush matches, in restic's form. For the version of restic-rush itself, use --version.`,
		Examples: []string{"restic-rush version", "restic-rush --version"},
		Run: func(context.Context, []string) error {
			err := printResticVersion(g)
			fmt.Fprintf(os.Stderr, "Warning: only restic-rush's own commands will work: %v\n", handover.ErrNotFound)
			return err
		},
	}
}

func printResticVersion(g *globalFlags) error {
	if g.json {
		return json.NewEncoder(os.Stdout).Encode(map[string]string{
			"message_type": "version", "version": resticVersion, "restic_rush_version": ownVersion(),
			"go_version": runtime.Version(), "go_os": runtime.GOOS, "go_arch": runtime.GOARCH,
		})
	}
	_, err := fmt.Printf("restic %s %s (restic-rush %s)\n", resticVersion, buildPlatform(), ownVersion())
	return err
}

func printOwnVersion() error {
	_, err := fmt.Println("restic-rush", ownVersion(), buildPlatform())
	return err
}

func buildPlatform() string {
	return fmt.Sprintf("compiled with %s on %s/%s", runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

func ownVersion() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && strings.HasPrefix(info.Main.Version, "v") {
		return info.Main.Version[1:]
	}
	return "devel"
}

// sourceDate is the day of the commit where known, so that releases are reproducible.
func sourceDate() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, setting := range info.Settings {
			if day, _, _ := strings.Cut(setting.Value, "T"); setting.Key == "vcs.time" {
				return day
			}
		}
	}
	return time.Now().UTC().Format(time.DateOnly)
}
