package main

import (
	"context"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func helpOf(t *testing.T, words ...string) string {
	t.Helper()
	var help strings.Builder
	testrepo.Must(t, rootCommand(&globalFlags{}).Execute(context.Background(), append(words, "--help"), &help))
	return help.String()
}

// flagsIn returns the flags that a help text lists, such as "-t, --target".
func flagsIn(help string) []string {
	var flags []string
	for _, match := range regexp.MustCompile(`(?m)^(?:  (-\w, --[\w-]+)|      (--[\w-]+))`).FindAllStringSubmatch(help, -1) {
		flags = append(flags, match[1]+match[2])
	}
	return flags
}

func TestEveryHelpHasAnExample(t *testing.T) {
	var check func(c *cmdline.Command, words []string)
	check = func(c *cmdline.Command, words []string) {
		_, examples, _ := strings.Cut(helpOf(t, words...), "\nExamples:\n")
		if first, _, _ := strings.Cut(examples, "\n"); !strings.Contains(first, "restic-rush") {
			t.Errorf("the help of %q has no example", words)
		}
		for _, child := range c.Commands {
			check(child, append(slices.Clone(words), child.Name))
		}
	}
	check(rootCommand(&globalFlags{}), nil)
}

func TestRestoreHasEveryFlagOfRestic(t *testing.T) {
	theirs := flagsIn(string((&testrepo.Repo{Dir: t.TempDir()}).Run(t, "restore", "--help")))
	if len(theirs) < 40 {
		t.Fatalf("restic's help lists only %q", theirs)
	}
	ours := append(flagsIn(helpOf(t, "restore")), "-h, --help")
	for _, flag := range theirs {
		if !slices.Contains(ours, flag) {
			t.Errorf("%s is missing", flag)
		}
	}
}

func TestTheCompatibilityPageListsEveryFlagOfRestore(t *testing.T) {
	page, err := os.ReadFile("../../docs/compatibility.md")
	testrepo.Must(t, err)
	for _, flag := range flagsIn(helpOf(t, "restore")) {
		long := flag[strings.Index(flag, "--"):]
		if !regexp.MustCompile("`" + long + "[` ]").Match(page) {
			t.Errorf("%s is missing", long)
		}
	}
}

func TestPlanTakesEveryFlagOfRestore(t *testing.T) {
	plan := flagsIn(helpOf(t, "plan"))
	for _, flag := range flagsIn(helpOf(t, "restore")) {
		if !slices.Contains(plan, flag) {
			t.Errorf("%s is missing", flag)
		}
	}
}
