//go:build unix

package main

import (
	"fmt"
	"slices"

	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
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
type growth struct{ tenth, full figures }

// growthOf is not ok unless both sizes were measured.
func growthOf(results []*result, s scaling, program func(*result) figures) (g growth, ok bool) {
	tenth := slices.IndexFunc(results, func(r *result) bool { return r.name == s.tenth().name })
	full := slices.IndexFunc(results, func(r *result) bool { return r.name == s.full().name })
	if tenth < 0 || full < 0 {
		return g, false
	}
	return growth{program(results[tenth]), program(results[full])}, true
}

func (g growth) factors() []string {
	factor := func(full, tenth float64) string { return fmt.Sprintf("%.1fx", full/tenth) }
	return []string{factor(g.full.seconds, g.tenth.seconds), factor(g.full.synced, g.tenth.synced), factor(g.full.memory, g.tenth.memory)}
}

func scaleTables(results []*result) string {
	return sizesTable(results) + growthTable(results)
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
