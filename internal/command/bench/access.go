package bench

import (
	"context"

	"github.com/restic-rush/restic-rush/benchmarks/simulator"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

const (
	mapColumns, mapRows = 160, 64
	splitPoints         = 160
)

var simulatedBudgets = []int64{32 << 20, 64 << 20, 128 << 20, 256 << 20, 512 << 20}

// Access shows how the snapshot lies in its packs, and what that costs when output
// must be in order. It comes from metadata alone.
type Access struct {
	// Map has the output's bytes by pack, in rows, and by place in the output, in columns.
	// The packs are in order of first use, and neighbours share a row if there are many.
	Map      [][]int64         `json:"pack_map"`
	Policies *simulator.Report `json:"policies"`
	// Split is the adaptive policy's use of SplitMemory bytes.
	Split       []simulator.Split `json:"split"`
	SplitMemory int64             `json:"split_memory"`
}

// studyAccess is nil for a snapshot without data.
func studyAccess(ctx context.Context, r *recipe.Recipe, memory int64) (*Access, error) {
	if len(r.Refs) == 0 {
		return nil, nil
	}
	policies, err := simulator.Run(ctx, r, simulator.Options{Mode: simulator.Container, Policies: planner.Policies(), Budgets: simulatedBudgets})
	if err != nil {
		return nil, err
	}
	// A budget that holds everything would show no choice being made.
	for memory/2 >= simulatedBudgets[0] && memory > policies.LowerBound.Bytes/8 {
		memory /= 2
	}
	schedule, err := planner.Plan(r, planner.Options{Order: planner.Stream, Memory: memory, MaxGap: 256 << 10, MaxRead: 8 << 20})
	if err != nil {
		return nil, err
	}
	return &Access{
		Map: packMap(r, policies.OutputBytes), Policies: policies,
		Split: simulator.MemorySplit(r, schedule, memory, splitPoints), SplitMemory: memory,
	}, nil
}

// packMap relies on a recipe's containers being numbered in order of first use.
func packMap(r *recipe.Recipe, outputBytes int64) [][]int64 {
	rows := make([][]int64, min(mapRows, len(r.Containers)))
	for i := range rows {
		rows[i] = make([]int64, mapColumns)
	}
	var offset int64
	width := outputBytes/mapColumns + 1
	for _, ref := range r.Refs {
		chunk := r.Chunks[ref]
		row := rows[int(chunk.Container)*len(rows)/len(r.Containers)]
		for end := offset + int64(chunk.Size); offset < end; {
			part := min(end-offset, width-offset%width)
			row[offset/width] += part
			offset += part
		}
	}
	return rows
}
