// Package progress carries news from the work to whoever shows it.
package progress

import "sync/atomic"

// Phase names a stretch of work. The values are keys in the stats file.
type Phase string

// The phases, in the order in which they occur.
const (
	Open     Phase = "open"     // key and lock
	Index    Phase = "index"    // counts index files
	Headers  Phase = "headers"  // counts packs that the index does not list; it may interrupt another phase
	Lost     Phase = "lost"     // counts trees searched for forgotten snapshots
	Walk     Phase = "walk"     // counts entries; the total is unknown
	Prepare  Phase = "prepare"  // counts directories
	Search   Phase = "search"   // counts local bytes searched for reusable chunks
	Transfer Phase = "transfer" // Counters tell how far it is
	Finish   Phase = "finish"   // links, deletions, directory metadata; counts directories
	Verify   Phase = "verify"   // counts bytes read back
)

// Action is what happened to one item.
type Action int

// The actions. Those on files come with a size.
const (
	FileRestored Action = iota
	FileUpdated
	Unchanged
	OtherRestored
	Deleted
)

// Counters are the live totals of a run, with the meanings of restic's summary.
type Counters struct {
	FilesTotal, FilesDone, FilesSkipped, FilesDeleted atomic.Uint64
	BytesTotal, BytesDone, BytesSkipped               atomic.Uint64
	// PhaseDone of PhaseTotal measures a phase other than Transfer. A total of 0 is unknown.
	PhaseDone, PhaseTotal atomic.Uint64
}

// Reporter receives events. Its methods are safe for concurrent use. Paths and
// messages are raw: a Reporter escapes them for its own medium.
type Reporter interface {
	Counters() *Counters
	// Phase starts a phase, and resets PhaseDone and PhaseTotal.
	Phase(phase Phase, total uint64)
	// WantsItems tells whether calling Item is worth building a path.
	WantsItems() bool
	Item(action Action, path string, size uint64)
	// Error reports an item that is not as asked. The run goes on, and fails at its end.
	Error(path string, err error)
	Warn(message string)
	// Caution is a warning that restic does not give, so --quiet drops it.
	Caution(message string)
	// Note tells what a script need not hear of, and restic keeps from it: --quiet and --json drop it.
	Note(message string)
}

// Silent is a Reporter that only counts. Embed it to handle some events.
type Silent struct{ counters Counters }

// Counters returns the live totals.
func (s *Silent) Counters() *Counters { return &s.counters }

// Phase resets the phase counters.
func (s *Silent) Phase(_ Phase, total uint64) {
	s.counters.PhaseDone.Store(0)
	s.counters.PhaseTotal.Store(total)
}

// WantsItems is false.
func (*Silent) WantsItems() bool { return false }

// Item drops the event.
func (*Silent) Item(Action, string, uint64) {}

// Error drops the event.
func (*Silent) Error(string, error) {}

// Warn drops the event.
func (*Silent) Warn(string) {}

// Caution drops the event.
func (*Silent) Caution(string) {}

// Note drops the event.
func (*Silent) Note(string) {}
