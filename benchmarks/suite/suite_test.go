//go:build unix

package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/benchmarks/workload"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// standIn is restic in the guise of restic-rush, with a command to run after it.
func standIn(t *testing.T, after string) string {
	t.Helper()
	// The arguments are: --repo R --cache-dir C restore latest --target T --stats-file F
	script := "#!/bin/sh\n[ $# = 1 ] && exit\necho '{}' > \"${10}\"\n'" + testrepo.Restic(t) + `' "$1" "$2" "$3" "$4" "$5" "$6" "$7" "$8" && ` + after
	path := filepath.Join(t.TempDir(), "rush")
	testrepo.Must(t, os.WriteFile(path, []byte(script), 0o755))
	return path
}

func TestTheSuiteMeasuresAndCompares(t *testing.T) {
	dir := t.TempDir()
	repo, err := workload.ManyFiles(20).Ensure(t.Context(), t.TempDir(), testrepo.Restic(t))
	testrepo.Must(t, err)
	testrepo.Must(t, os.Symlink(repo.Dir, filepath.Join(dir, "small")))
	suite := func(rush, group string) (string, error) {
		var out strings.Builder
		err := run(t.Context(), []string{"-dir", dir, "-rush", rush, "-restic", repo.Restic, "-pairs", "1", "-only", "^small", group}, &out, io.Discard)
		return out.String(), err
	}

	if out, err := suite(standIn(t, "true"), "local"); err != nil || strings.Count(out, "\n| small | ") != 2 {
		t.Errorf("want small in the comparison and in the floor, got %v and\n%s", err, out)
	}
	if _, err := suite(standIn(t, `echo >> "$8`+workload.FirstFile+`"`), "link"); err == nil || !strings.Contains(err.Error(), "the outputs differ") {
		t.Errorf("a wrong output gives %v", err)
	}
	if left, _ := os.ReadDir(dir); len(left) != 1 {
		t.Errorf("the directory holds %v", left)
	}
}

func TestTheSuiteReadsFromMounts(t *testing.T) {
	device, err := os.OpenFile("/dev/fuse", os.O_RDWR, 0)
	if err != nil && os.Getenv("CI") != "true" {
		t.Skipf("this account cannot use FUSE: %v", err)
	}
	testrepo.Must(t, errors.Join(err, device.Close()))
	repo, err := workload.ManyFiles(20).Ensure(t.Context(), t.TempDir(), testrepo.Restic(t))
	testrepo.Must(t, err)
	dir := t.TempDir()
	testrepo.Must(t, os.Symlink(repo.Dir, filepath.Join(dir, "aged")))
	var out strings.Builder
	err = run(t.Context(), []string{"-dir", dir, "-rush", repo.Restic, "-restic", repo.Restic, "-pairs", "1", "-only", "^find$", "mount"}, &out, io.Discard)
	if _, table, _ := strings.Cut(out.String(), "## Reading from a mount"); err != nil || !strings.Contains(table, "\n| find | ") {
		t.Errorf("want a row for find, got %v and\n%s", err, &out)
	}
}

func TestSizesAndGrowth(t *testing.T) {
	// restic takes a second and 100 MiB, and 100 µs and 1,000 bytes a unit; we take half of each.
	var results []*result
	for _, s := range scalings {
		for size, c := range map[int]testCase{s.size / 10: s.tenth(), s.size: s.full()} {
			wall, memory := 1+float64(size)/1e4, int64(100*mib+1000*size)
			results = append(results, &result{
				testCase: c, theirs: []trial.Usage{{Wall: wall, PeakMemory: memory}},
				ours: []trial.Usage{{Wall: wall / 2, PeakMemory: memory/2 + 256*mib}}, bookkeeping: []int64{memory / 2},
				theirSynced: []float64{wall + 9}, ourSynced: []float64{wall/2 + 4},
			})
		}
	}
	tables := scaleTables(results)
	for _, want := range []string{
		"| 1,000,000 small files, full | 101.00 s | 50.50 s | 2.00 | 1054 MiB | 783 MiB | 527 MiB |",
		"| 1,000,000 small files | 9.2x | 5.5x | 5.4x | 9.2x | 5.7x | 5.4x |",
	} {
		if !strings.Contains(tables, want) {
			t.Errorf("no row %s in\n%s", want, tables)
		}
	}
	if partial := scaleTables(results[:1]); strings.Contains(partial, "| 1,000,000 small files |") {
		t.Errorf("growth from missing cases:\n%s", partial)
	}
}
