package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/base/atomicfile"
	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/command/drill"
	"github.com/restic-rush/restic-rush/internal/command/drill/report"
)

var drillExitCodes = map[report.Kind]int{
	report.Error: exitFailure, report.Damage: 20, report.Stale: 21, report.Slow: 22, report.Command: 23,
	report.Unreachable: 24, report.Mismatch: 25, report.Small: 26,
}

// drillReports says where the result of a drill goes.
type drillReports struct {
	globals                 *globalFlags
	name                    string
	json, junit, prometheus string
	stats                   string // which the session writes
	published               bool
}

func (f *drillReports) group() cmdline.Group {
	return cmdline.Group{Title: "Report flags (reports are written on failure too; - is standard output)", OnFailure: f.noteFailure, Flags: []cmdline.Flag{
		cmdline.String(&f.json, "report-json", "write the result to a JSON `file`").Own(),
		cmdline.String(&f.junit, "report-junit", "write the result to a JUnit XML `file`").Own(),
		cmdline.String(&f.prometheus, "report-prometheus", "write the result to a Prometheus text `file`").Own(),
		cmdline.String(&f.name, "report-name", "`name` that tells this drill from others in reports (default \"default\")").Own(),
	}}
}

// onStdout counts the reports for programs that go to standard output.
func (f *drillReports) onStdout() (count int) {
	for _, name := range []string{f.json, f.junit, f.prometheus, f.stats} {
		if name == atomicfile.Stdout {
			count++
		}
	}
	if f.globals.json && f.json != atomicfile.Stdout {
		count++
	}
	return count
}

func (f *drillReports) check() error {
	if f.onStdout() > 1 {
		return errors.New("only one report can go to standard output, and --json is one; name a file for the others")
	}
	return nil
}

// noteFailure replaces the reports of the last drill when this one is refused before it starts.
func (f *drillReports) noteFailure(cause error) error {
	if f.published {
		return nil
	}
	r := report.New(f.name)
	_ = f.conclude(r, cause)
	return f.writeFiles(r)
}

// conclude completes the report, and returns the error that the program ends with.
func (f *drillReports) conclude(r *report.Report, stop error) error {
	if stop != nil {
		drill.Record(r, stop)
	}
	if r.Conclude(); r.Passed {
		return nil
	}
	gravest := r.Problems[0]
	if r.ExitCode = exitCodeOf(stop); r.ExitCode <= exitFailure {
		r.ExitCode = drillExitCodes[gravest.Kind]
	}
	switch {
	case stop != nil:
		return exitError{r.ExitCode, fmt.Errorf("the drill failed: %w", stop)}
	case f.globals.json:
		return exitError{r.ExitCode, fmt.Errorf("the drill failed: %s", gravest.Message)}
	}
	// The text has told the causes.
	var kinds []string
	for _, p := range r.Problems {
		kinds = append(kinds, string(p.Kind))
	}
	return exitError{r.ExitCode, fmt.Errorf("the drill failed (%s)", strings.Join(slices.Compact(kinds), ", "))}
}

// publish writes every report that it can, the files first.
func (f *drillReports) publish(r *report.Report, stdout io.Writer) error {
	filesErr := f.writeFiles(r)
	var data []byte
	var err error
	switch {
	case f.globals.json && f.json != atomicfile.Stdout:
		data, err = r.JSON()
	case f.globals.json, f.globals.quiet && r.Passed:
		return filesErr
	case f.onStdout() > 0:
		stdout = os.Stderr
		fallthrough
	default:
		data = r.Text(!f.globals.quiet)
	}
	if err == nil {
		_, err = stdout.Write(data)
	}
	return errors.Join(filesErr, err)
}

func (f *drillReports) writeFiles(r *report.Report) error {
	f.published = true
	if r.Shard != "" && !r.WasStopped() { // The files are for the whole job.
		return nil
	}
	var errs []error
	for _, file := range []struct {
		path   string
		render func() ([]byte, error)
	}{{f.json, r.JSON}, {f.junit, r.JUnit}, {f.prometheus, r.Prometheus}} {
		if file.path == "" {
			continue
		}
		data, err := file.render()
		if err == nil {
			err = atomicfile.WriteReport(file.path, data)
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}
