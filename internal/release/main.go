// Release builds the release archives and Debian packages. Run it at the top of a checkout:
//
//	go run ./internal/release -version 1.2.3
//
// The same commit, version and Go release give the same bytes.
package main

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

const program = "restic-rush"

type target struct{ os, arch string }

func (t target) String() string { return t.os + "/" + t.arch }

var allTargets = []target{
	{"linux", "amd64"}, {"linux", "arm64"}, {"darwin", "amd64"}, {"darwin", "arm64"},
	{"freebsd", "amd64"}, {"freebsd", "arm64"}, {"windows", "amd64"},
}

var versionForm = regexp.MustCompile(`^\d+\.\d+\.\d+(-[0-9A-Za-z.]+)?$`)

func main() {
	version := flag.String("version", "", "the `version` to stamp, such as 1.2.3 or 1.3.0-rc.1")
	targets := flag.String("targets", "all", "`list` of targets, such as linux/amd64,darwin/arm64")
	out := flag.String("out", "dist", "`directory` to write to")
	flag.Parse()
	if err := run(*version, *targets, *out); err != nil {
		fmt.Fprintln(os.Stderr, "release:", err)
		os.Exit(1)
	}
}

func parseTargets(list string) (targets []target, err error) {
	if list == "all" {
		return allTargets, nil
	}
	for name := range strings.SplitSeq(list, ",") {
		i := slices.IndexFunc(allTargets, func(t target) bool { return t.String() == name })
		if i < 0 {
			return nil, fmt.Errorf("unknown target %q; choose from %v", name, allTargets)
		}
		targets = append(targets, allTargets[i])
	}
	return targets, nil
}

func run(version, targetList, out string) error {
	if version = strings.TrimPrefix(version, "v"); !versionForm.MatchString(version) {
		return errors.New("give a version such as 1.2.3 with -version")
	}
	targets, err := parseTargets(targetList)
	if err != nil {
		return err
	}
	work, err := os.MkdirTemp("", "restic-rush-release-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(work) }()
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	b := &builder{version: version, work: work}
	if err := b.gatherShared(); err != nil {
		return err
	}
	var sums strings.Builder
	for _, t := range targets {
		if err := b.release(t, out, &sums); err != nil {
			return fmt.Errorf("%s: %w", t, err)
		}
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), []byte(sums.String()), 0o644)
}

// release writes a target's packages to out, and adds their checksums to sums.
func (b *builder) release(t target, out string, sums *strings.Builder) error {
	c, err := b.build(t)
	if err != nil {
		return err
	}
	packages, err := c.packages()
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(packages)) {
		if err := os.WriteFile(filepath.Join(out, name), packages[name], 0o644); err != nil {
			return err
		}
		fmt.Fprintf(sums, "%x  %s\n", sha256.Sum256(packages[name]), name)
		fmt.Println(filepath.Join(out, name))
	}
	return nil
}
