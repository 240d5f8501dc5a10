//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/benchmarks/workload"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
)

func mountCases() []testCase {
	random, scattered := rand.New(rand.NewPCG(1, 1)), "for page in"
	for range 40 {
		scattered += fmt.Sprint(" ", random.IntN(500<<8))
	}
	scattered += "; do dd if=db.img bs=4096 count=1 skip=$page status=none; done"
	cases := []testCase{
		{name: "cat 512 MiB", reader: "cat db.img"},
		{name: "tar of Go's source", reader: "tar cf - --sort=name tree"},
		{name: "find", reader: `find . -printf '%p %s\n' | sort`},
		{name: "cat 512 MiB, link", reader: "cat db.img", link: true},
		{name: "tar of a folder, link", reader: "tar cf - --sort=name tree/net", link: true},
		{name: "grep -r of a folder, link", reader: "grep -rc package tree/runtime | sort", link: true},
		{name: "one small file, link", reader: "cat tree/net/dial.go", link: true},
		{name: "40 scattered pages, link", reader: scattered, link: true},
	}
	for i := range cases {
		cases[i].group, cases[i].workload = "mount", workload.Aged
	}
	return append(cases, testCase{group: "mount", name: "cat eight clones", workload: workload.Clones, reader: "cat vm*.img"})
}

// reading is one reader's run on a new mount.
type reading struct {
	trial.Usage // Wall counts from the mount's start; the rest is unset.
	checksum    string
	// memory is the program's own at the reader's end, and what the page cache has grown by.
	memory, downloaded float64
}

func (m *match) pairOfMounts(ctx context.Context, number int) error {
	programs, runs := []string{m.rush, m.restic}, [2]reading{}
	for turn := range programs {
		side, err := (turn+number)%2, error(nil)
		if runs[side], err = m.readMounted(ctx, programs[side]); err != nil {
			return err
		}
	}
	if runs[0].checksum != runs[1].checksum {
		return errors.New("the outputs differ")
	}
	m.ours, m.theirs, m.readings = append(m.ours, runs[0].Usage), append(m.theirs, runs[1].Usage), append(m.readings, runs)
	m.logf("  restic-rush %.2f s, restic %.2f s", runs[0].Wall, runs[1].Wall)
	return nil
}

func procBytes(file, name string) (bytes float64) {
	_, _ = fmt.Sscan(procField(file, name), &bytes) // It stays 0 where the system does not tell.
	return bytes * 1024
}

func (m *match) readMounted(ctx context.Context, program string) (r reading, err error) {
	cache, point := m.path("cache"), m.path("point")
	if err := errors.Join(trial.Remove(cache), os.MkdirAll(point, 0o755)); err != nil {
		return r, err
	}
	if m.server != nil {
		m.server.Reset()
	}
	serving, stop := context.WithCancel(ctx)
	defer stop()
	server := trial.Command(serving, program, "--repo", m.location, "--cache-dir", cache, "mount", point)
	var complaints strings.Builder
	server.Env, server.Stderr = workload.Environ(), &complaints
	trial.Settle()
	cached, start := procBytes("/proc/meminfo", "Cached"), time.Now()
	if err := server.Start(); err != nil {
		return r, err
	}
	ended := make(chan struct{})
	go func() {
		defer close(ended)
		_ = server.Wait() // It is always interrupted.
	}()
	defer func() {
		stop()
		<-ended
	}()
	latest := filepath.Join(point, "snapshots", "latest")
	for _, err := os.Stat(latest); err != nil; _, err = os.Stat(latest) {
		select {
		case <-ended:
			return r, fmt.Errorf("%s did not mount: %s", program, &complaints)
		case <-time.After(5 * time.Millisecond):
		}
	}
	reader := exec.CommandContext(ctx, "bash", "-o", "pipefail", "-c", m.reader+" | cksum")
	reader.Dir, reader.Stderr = latest, m.log
	output, err := reader.Output()
	r.Wall, r.checksum = time.Since(start).Seconds(), string(output)
	r.memory = procBytes(fmt.Sprintf("/proc/%d/status", server.Process.Pid), "RssAnon") + max(procBytes("/proc/meminfo", "Cached")-cached, 0)
	if m.server != nil {
		r.downloaded = float64(m.server.Counts().PackBytes)
	}
	return r, err
}

// cacheRepository keeps the packs' own pages out of a mount's memory.
func cacheRepository(dir string) error {
	packs, err := filepath.Glob(filepath.Join(dir, "data", "*", "*"))
	for _, pack := range packs {
		if _, err := os.ReadFile(pack); err != nil {
			return err
		}
	}
	return err
}

func mountTable(results []*result) string {
	var rows [][]string
	for _, r := range results {
		if r.reader == "" {
			continue
		}
		row := []string{r.name, seconds(trial.Summarise(r.theirs).Wall.Median), seconds(trial.Summarise(r.ours).Wall.Median), r.ratio()}
		for _, figure := range []func(reading) float64{
			func(r reading) float64 { return r.downloaded }, func(r reading) float64 { return r.memory },
		} {
			for _, side := range []int{1, 0} {
				var values []float64
				for _, pair := range r.readings {
					values = append(values, figure(pair[side]))
				}
				slices.Sort(values)
				row = append(row, fmt.Sprintf("%.1f MiB", values[len(values)/2]/mib))
			}
		}
		if !r.link {
			row[4], row[5] = "", ""
		}
		rows = append(rows, row)
	}
	return section("Reading from a mount",
		`Each run mounts anew, and is timed from the program's start to the reader's end. The readers' outputs are compared.
Memory is the program's own at that moment, plus what the machine's page cache has grown by.`,
		[]string{"reader", "restic", "restic-rush", "ratio", "restic's download", "our download", "restic's memory", "our memory"}, rows)
}
