package planner

import "math"

// Order is the price that a sink sets on writing out of order.
type Order int

const (
	// AnyOrder writes a chunk to all its positions as soon as it arrives.
	AnyOrder Order = iota
	// Sequential writes in order, and writes a chunk early when it cannot wait in memory.
	Sequential
	// Stream writes strictly in order. A chunk that cannot wait is spilled or read again.
	Stream
)

// Staged is the Container of a Read that takes its chunks from the stage.
const Staged = math.MaxUint32

// Read is one ranged request, and what becomes of the chunks in it.
type Read struct {
	Container      uint32
	Offset, Length uint32 // unset when Container is Staged
	// Due is the position that the output cannot pass before this read starts.
	// It never decreases in a Sequential or Stream schedule, and no Later position lies before it.
	Due        uint32
	Deliveries []Delivery // by offset, never overlapping
}

// Delivery assigns output positions to one chunk of a Read. Every position of
// the recipe stands in exactly one Now or Later of the schedule.
type Delivery struct {
	Chunk uint32
	Now   []uint32 // written on arrival
	Later []uint32 // ascending; the stored chunk waits in memory until the last of them
	Spill bool     // copied to the stage on arrival, for a later Staged read
}
