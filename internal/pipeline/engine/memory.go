package engine

import (
	"github.com/restic-rush/restic-rush/internal/base/disk"
	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/planner/recipe"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// decodedPerCore keeps every lane of a core's hash kernel busy with chunks of typical size.
const decodedPerCore = 48 << 20

// Memory is one budget, split between the steps of the engine.
type Memory struct {
	// Planned is the share that the schedule may count on for chunks that wait their turn.
	Planned int64

	arriving, decoded int64 // chunks that are written on arrival: stored, and plain
	held, assembled   int64 // chunks that are written in order: stored, and plain
}

// Split divides a budget. Each step gets room for the recipe's largest chunk, even if the sum is then larger.
func Split(total int64, order planner.Order, r *recipe.Recipe) Memory {
	var stored, plain int64
	for _, c := range r.Chunks {
		stored, plain = max(stored, int64(c.Stored)), max(plain, int64(c.Size)+repoadapter.DecodeSlack+disk.Block)
	}
	lanes := int64(machine.Cores()) * decodedPerCore
	var m Memory
	switch order {
	case planner.AnyOrder:
		m.decoded = max(plain, min(total*3/8, lanes))
		m.arriving = max(stored, total-m.decoded)
		// No chunk waits in this order, but a named policy still cuts its loads by the memory that it is told of.
		m.Planned = total
		return m
	case planner.Sequential:
		m.arriving, m.decoded = max(stored, total/8), max(plain, total/16)
	case planner.Stream:
		m.arriving = max(stored, total/32) // on their way to the stage
	}
	m.assembled = max(plain+stored, min(total/4, lanes))
	m.held = max(stored, total-m.arriving-m.decoded-m.assembled)
	// The rest stays free for reading ahead.
	m.Planned = m.held * 3 / 4
	return m
}
