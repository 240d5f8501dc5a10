//go:build unix

// Suite times restic-rush against restic on the project's workloads, and prints
// the tables of docs/performance.md. Run it in the checkout, on an idle machine:
//
//	go run ./benchmarks/suite -dir /var/tmp/suite local link dump mount scale
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/cli/interrupt"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
)

var groups = []string{"local", "link", "dump", "mount", "scale"}

type options struct {
	dir, outputs string
	rush, restic string
	pairs        int
	only         *regexp.Regexp
	groups       []string
}

type suite struct {
	options
	scratch string
	log     io.Writer
}

func main() {
	ctx, cancel := context.WithCancelCause(context.Background())
	interrupt.Notify(cancel)
	if err := run(ctx, os.Args[1:], os.Stdout, os.Stderr); err != nil && !errors.Is(err, flag.ErrHelp) {
		fmt.Fprintln(os.Stderr, "suite:", err)
		os.Exit(1)
	}
}

func parse(args []string, log io.Writer) (o options, err error) {
	flags := flag.NewFlagSet("suite [flags] [local] [link] [dump] [mount] [scale]", flag.ContinueOnError)
	flags.SetOutput(log)
	flags.StringVar(&o.dir, "dir", filepath.Join(os.TempDir(), "restic-rush-suite"), "`directory` that keeps the workloads between runs")
	flags.StringVar(&o.outputs, "outputs", "", "`directory` below which to restore (default that of -dir)")
	flags.StringVar(&o.rush, "rush", "", "the restic-rush `program` (default built from this checkout)")
	flags.StringVar(&o.restic, "restic", "", "the restic `program` (default the module's)")
	flags.IntVar(&o.pairs, "pairs", 3, "runs of each program in each case")
	only := flags.String("only", "", "run only the cases whose name matches this `regexp`")
	if err := flags.Parse(args); err != nil {
		return o, err
	}
	if o.groups = flags.Args(); len(o.groups) == 0 {
		o.groups = []string{"local", "link", "dump"}
	}
	for _, group := range o.groups {
		if !slices.Contains(groups, group) {
			return o, fmt.Errorf("%q is no group; give the flags first, then some of %s", group, strings.Join(groups, ", "))
		}
	}
	if o.pairs < 1 {
		return o, errors.New("-pairs must be at least 1")
	}
	if o.only, err = regexp.Compile(*only); err != nil {
		return o, err
	}
	if o.dir, err = filepath.Abs(o.dir); err != nil {
		return o, err
	}
	o.outputs, err = filepath.Abs(cmp.Or(o.outputs, o.dir))
	return o, err
}

func run(ctx context.Context, args []string, out, log io.Writer) (err error) {
	s := &suite{log: log}
	if s.options, err = parse(args, log); err != nil {
		return err
	}
	cases := slices.DeleteFunc(allCases(), func(c testCase) bool { return !slices.Contains(s.groups, c.group) || !s.only.MatchString(c.name) })
	if len(cases) == 0 {
		return errors.New("no case matches -only in these groups")
	}
	if err := os.MkdirAll(s.dir, 0o755); err != nil {
		return err
	}
	if s.scratch, err = os.MkdirTemp(s.outputs, "scratch-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, trial.Remove(s.scratch)) }()
	if err := s.findPrograms(ctx); err != nil {
		return err
	}
	method := s.method(ctx)
	results, err := s.measureAll(ctx, cases)
	if len(results) > 0 { // what is done is worth having, even after an error
		_, writeErr := io.WriteString(out, method+comparisonTable(results)+floorTable(results)+mountTable(results)+scaleTables(results))
		err = errors.Join(err, writeErr)
	}
	return err
}

func (s *suite) logf(format string, args ...any) { _, _ = fmt.Fprintf(s.log, format+"\n", args...) }

func (s *suite) findPrograms(ctx context.Context) (err error) {
	if s.rush == "" {
		s.logf("building restic-rush")
		s.rush = filepath.Join(s.dir, "restic-rush")
		if _, err := s.output(ctx, "go", "build", "-o", s.rush, "github.com/restic-rush/restic-rush/cmd/restic-rush"); err != nil {
			return err
		}
	}
	if s.restic == "" {
		s.logf("building restic")
		if s.restic, err = s.output(ctx, "go", "tool", "-n", "restic"); err != nil {
			return err
		}
	}
	for _, program := range []*string{&s.rush, &s.restic} {
		if *program, err = exec.LookPath(*program); err != nil {
			return err
		}
		if *program, err = filepath.Abs(*program); err != nil {
			return err
		}
	}
	return nil
}

func (s *suite) output(ctx context.Context, program string, args ...string) (string, error) {
	cmd := exec.CommandContext(ctx, program, args...)
	cmd.Stderr = s.log
	output, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w", cmd, err)
	}
	return strings.TrimSpace(string(output)), nil
}
