//go:build unix

package main

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/benchmarks/floor"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
)

const mib = 1 << 20

// section is a Markdown table under a heading and a note, or nothing if it has no rows.
func section(title, note string, headings []string, rows [][]string) string {
	if len(rows) == 0 {
		return ""
	}
	rule := append([]string{"---"}, slices.Repeat([]string{"---:"}, len(headings)-1)...)
	text := fmt.Sprintf("\n## %s\n\n%s\n\n", title, note)
	for _, row := range slices.Concat([][]string{headings, rule}, rows) {
		text += "| " + strings.Join(row, " | ") + " |\n"
	}
	return text
}

func seconds(value float64) string   { return fmt.Sprintf("%.2f s", value) }
func mebibytes(bytes float64) string { return fmt.Sprintf("%.0f MiB", bytes/mib) }

func (s *suite) method(ctx context.Context) string {
	version := func(program, asking string) string {
		line, _ := s.output(ctx, program, asking) // a program that cannot start fails its first case
		name, _, _ := strings.Cut(line, " compiled")
		return name
	}
	return fmt.Sprintf(`## Hardware and method

%s against %s, on %s.

Pairs of runs in each case: %d, in alternating order, each with a cold metadata cache and a new target.
The repository is in the page cache where it fits, and neither program syncs its output; a sync is timed after each run. Figures are medians;
a ratio is the median over the pairs of restic's time divided by ours, with its range. The first pair's
outputs are compared in content and metadata.
`, version(s.rush, "--version"), version(s.restic, "version"), hardware(s.outputs), s.pairs)
}

// hardware says as much as the system tells.
func hardware(dir string) string {
	parts := []string{fmt.Sprintf("%s/%s with %s", runtime.GOOS, runtime.GOARCH, plural.Of(runtime.GOMAXPROCS(0), "core"))}
	if model := procField("/proc/cpuinfo", "model name"); model != "" {
		parts[0] += " of " + model
	}
	var kib float64
	if _, err := fmt.Sscan(procField("/proc/meminfo", "MemTotal"), &kib); err == nil {
		parts = append(parts, fmt.Sprintf("%.0f GiB of memory", kib/mib))
	}
	if kind := fileSystem(dir); kind != "" {
		parts = append(parts, "writing to "+kind)
	}
	return strings.Join(parts, ", ")
}

func procField(file, name string) string {
	text, _ := os.ReadFile(file)
	for line := range strings.Lines(string(text)) {
		if key, value, _ := strings.Cut(line, ":"); strings.TrimSpace(key) == name {
			return strings.TrimSpace(value)
		}
	}
	return ""
}

func fileSystem(dir string) (kind string) {
	mounts, _ := os.ReadFile("/proc/self/mounts")
	longest := 0
	for line := range strings.Lines(string(mounts)) {
		if f := strings.Fields(line); len(f) > 2 && len(f[1]) >= longest && strings.HasPrefix(dir+"/", strings.TrimSuffix(f[1], "/")+"/") {
			kind, longest = f[2], len(f[1])
		}
	}
	return kind
}

func (r *result) ratio() string { return trial.Ratios(r.theirs, r.ours).Wall.Format("%.2f", 1) }

// floor is the best of the measurements, since noise only ever adds to one.
func (r *result) floor() floor.Parts {
	return slices.MinFunc(r.floors, func(a, b floor.Parts) int { return cmp.Compare(a.Total(), b.Total()) })
}

func comparisonTable(results []*result) string {
	var rows [][]string
	for _, r := range results {
		if r.group == "scale" || r.reader != "" {
			continue
		}
		ours, theirs, least := trial.Summarise(r.ours), trial.Summarise(r.theirs), ""
		if r.hasFloor() {
			least = seconds(r.floor().Total().Seconds())
		}
		rows = append(rows, []string{
			r.name, seconds(theirs.Wall.Median), seconds(ours.Wall.Median), r.ratio(), fmt.Sprintf("%.2f", median(r.theirSynced)/median(r.ourSynced)), least,
			seconds(theirs.CPU.Median), seconds(ours.CPU.Median), mebibytes(theirs.Memory.Median), mebibytes(ours.Memory.Median),
		})
	}
	note := fmt.Sprintf(`"Link" is a REST server on loopback, sharing the same cores, that waits %v before each reply and gives
%.0f MB/s a request and %.0f Gbit/s in all. "Tuned" gives restic %s connections; restic-rush is never tuned.
The "narrow link" waits %v and gives %.0f Mbit/s in all, which restic fills. "Synced" is the ratio until the output is on the disk.`,
		distantStore.Latency, distantStore.StreamRate/1e6, distantStore.TotalRate*8/1e9, tunedConnections, narrowLink.Latency, narrowLink.TotalRate*8/1e6)
	return section("Against restic", note,
		[]string{"case", "restic", "restic-rush", "ratio", "synced", "floor", "restic's CPU", "our CPU", "restic's memory", "our memory"}, rows)
}

func floorTable(results []*result) string {
	var rows [][]string
	for _, r := range results {
		if !r.hasFloor() {
			continue
		}
		p, row := r.floor(), []string{r.name}
		for _, part := range []time.Duration{p.Key, p.Read, p.Decrypt, p.Decompress, p.Hash, p.Write, p.Total()} {
			row = append(row, seconds(part.Seconds()))
		}
		rows = append(rows, append(row, fmt.Sprintf("%.2f", trial.Summarise(r.ours).Wall.Median/p.Total().Seconds())))
	}
	return section("The machine's floor",
		`Each part is the bare work that the job needs, done on one core with nothing else, in the same run (the best try).
The floor is the key derivation plus the other parts spread evenly over the cores.
It has no index, JSON, lock or process start, and leaves chunks of zeros as holes.`,
		[]string{"case", "key", "reading", "MAC and AES", "zstd", "SHA-256", "creating and writing", "floor", "restic-rush / floor"}, rows)
}
