//go:build unix

package main

import (
	"fmt"
	"slices"

	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
)

// The restore that is projected.
const (
	projectedFiles     = 25e6
	projectedMebibytes = 4 << 20 // also its number of further chunks, at restic's mean size
)

// figures are one program's medians in one case. Our memory is without the buffers.
type figures struct{ seconds, synced, memory float64 }

func median[T int64 | float64](values []T) float64 {
	return trial.SpreadOf(values, func(value T) float64 { return float64(value) }).Median
}

func (r *result) ourFigures() figures {
	return figures{trial.Summarise(r.ours).Wall.Median, median(r.ourSynced), median(r.bookkeeping)}
}

func (r *result) theirFigures() figures {
	s := trial.Summarise(r.theirs)
	return figures{s.Wall.Median, median(r.theirSynced), s.Memory.Median}
}

// growth is a scaling at both its sizes, for one program.
type growth struct {
	tenth, full figures
	size        int
}

// growthOf is not ok unless both sizes were measured.
func growthOf(results []*result, s scaling, program func(*result) figures) (g growth, ok bool) {
	tenth := slices.IndexFunc(results, func(r *result) bool { return r.name == s.tenth().name })
	full := slices.IndexFunc(results, func(r *result) bool { return r.name == s.full().name })
	if tenth < 0 || full < 0 {
		return g, false
	}
	return growth{program(results[tenth]), program(results[full]), s.size}, true
}

// each is what a unit of size costs. Memory is not taken from the slope, which would
// flatter: at a tenth of the size its peak is that of the key derivation.
func (g growth) each() figures {
	return figures{seconds: (g.full.seconds - g.tenth.seconds) / float64(g.size-g.size/10), memory: g.full.memory / float64(g.size)}
}

func (g growth) factors() []string {
	factor := func(full, tenth float64) string { return fmt.Sprintf("%.1fx", full/tenth) }
	return []string{factor(g.full.seconds, g.tenth.seconds), factor(g.full.synced, g.tenth.synced), factor(g.full.memory, g.tenth.memory)}
}

func scaleTables(results []*result) string {
	return sizesTable(results) + growthTable(results) + projectionTable(results)
}

func sizesTable(results []*result) string {
	var rows [][]string
	for _, r := range results {
		if r.group == "scale" {
			ours, theirs := r.ourFigures(), r.theirFigures()
			rows = append(rows, []string{
				r.name, seconds(theirs.seconds), seconds(ours.seconds), r.ratio(),
				mebibytes(theirs.memory), mebibytes(trial.Summarise(r.ours).Memory.Median), mebibytes(ours.memory),
			})
		}
	}
	return section("Scale", `These local repositories are synthetic. The small files have 100 to 1,000 bytes, the 2,000,000 chunks are tiny,
and the large file's chunks are distinct but compress to a hundredth. Memory is the peak; "buffers" is the peak
of what --memory bounds.`,
		[]string{"case", "restic", "restic-rush", "ratio", "restic's memory", "our memory", "ours less buffers"}, rows)
}

func growthTable(results []*result) string {
	var rows [][]string
	for _, s := range scalings {
		if ours, ok := growthOf(results, s, (*result).ourFigures); ok {
			theirs, _ := growthOf(results, s, (*result).theirFigures)
			rows = append(rows, slices.Concat([]string{s.name}, theirs.factors(), ours.factors()))
		}
	}
	return section("Growth", `From a tenth of the size to the full size. "Synced" adds a sync after each run, and so counts the writing
that the kernel had still to do.`,
		[]string{"case", "restic's time", "synced", "restic's memory", "our time", "synced", "our memory less buffers"}, rows)
}

func projectionTable(results []*result) string {
	var rows [][]string
	for _, program := range []struct {
		name    string
		figures func(*result) figures
	}{{"restic", (*result).theirFigures}, {"restic-rush, less buffers", (*result).ourFigures}} {
		files, haveFiles := growthOf(results, manyFiles, program.figures)
		chunks, haveChunks := growthOf(results, manyChunks, program.figures)
		if !haveFiles || !haveChunks {
			return ""
		}
		moreFiles := projectedFiles - float64(files.size)
		memory := files.full.memory + moreFiles*files.each().memory + projectedMebibytes*chunks.each().memory
		time := "needs the large file"
		if bytes, ok := growthOf(results, hugeFile, program.figures); ok {
			time = fmt.Sprintf("%.0f min", (files.full.seconds+moreFiles*files.each().seconds+projectedMebibytes*bytes.each().seconds)/60)
		}
		rows = append(rows, []string{
			program.name, fmt.Sprintf("%.0f B", files.each().memory), fmt.Sprintf("%.0f B", chunks.each().memory),
			fmt.Sprintf("%.1f GiB", memory/(1<<30)), time,
		})
	}
	return section("Projection for 25 million files and 4 TiB",
		`Memory for each restored file (with its one chunk) and for each chunk in the index is the peak at full size
divided by the count. The last two columns are a projection, not a measurement: they extend those figures, and the
time for each file and each byte, to 25 million files and 4.2 million further chunks of 1 MiB. They assume this machine's speed,
data that compresses as well, and no other snapshots' chunks in the index.`,
		[]string{"program", "each file", "each chunk", "projected memory", "projected time"}, rows)
}
