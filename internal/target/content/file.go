//go:build unix

package content

import (
	"cmp"
	"sync"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/recovery"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// State is how far a file has come.
type State uint8

// Only a Wanted file is worked on.
const (
	Failed    State = iota // and reported, itself or with its directory
	Kept                   // --overwrite leaves what is there
	Wanted                 // not yet as in the snapshot
	Unchanged              // was already right
	Written
	Waiting   // whole under its temporary name, until what stands in its place may go
	Delivered // by its shard
)

// File is a regular file of the snapshot. Its exported fields are set before it is filled.
type File struct {
	Node *repoadapter.Node
	Dir  *place.Dir
	Size int64
	// Old is what stood at its name, and Leftover what an interrupted run wrote under its temporary one. Either may be nil.
	Old, Leftover *fsops.Stat
	// OtherNames counts the further names of the snapshot's file that lead to Old already.
	OtherNames uint32
	Action     decide.Action
	State      State
	Marked     bool   // as being changed in place
	Follows    bool   // it is to be a hard link of another, and needs no content
	Assembled  bool   // its shards have delivered all its parts
	Shard      uint16 // that had all of it, when a job is being finished
	Part       *Part  // nil unless other shards write some of it

	number    uint32         // in the snapshot's order
	identity  fsops.Identity // of the inode that holds its content
	compared  *oldFile
	cloned    []sharing // by chunk, if some are to share their blocks
	handle    place.Handle
	output    *output                // once it has been opened for writing
	faults    atomic.Pointer[faults] // nil while all is well
	remaining atomic.Int32           // chunks to place
	patched   bool                   // what was compared is written to

	metadataFailed bool // and that has been reported
}

// beside tells whether it is made under its temporary name.
func (f *File) beside() bool { return f.Action == decide.Replace || f.Action == decide.Displace }

// Where is the name that its content has, or will have once it is opened.
func (f *File) Where() string {
	if f.beside() && f.State != Written {
		return f.Dir.Temporary(f.Node.Name)
	}
	return f.Node.Name
}

// Identity is that of the inode that holds its content, once it is right.
func (f *File) Identity() fsops.Identity { return f.identity }

// TakeDelivery finishes a file that another run has written.
func (f *File) TakeDelivery(s *fsops.Stat) { f.State, f.Old, f.identity = Delivered, s, s.Identity }

// Outcome is how a written file is announced.
func (f *File) Outcome() progress.Action {
	if f.Old != nil && f.Old.IsRegular() {
		return progress.FileUpdated
	}
	return progress.FileRestored
}

// has tells whether the inode that is written to holds a chunk already.
func (f *File) has(chunk uint32) bool { return f.patched && f.compared.matches[chunk] }

// output is a file that is being written.
type output struct {
	name     string
	created  metadata.Access
	zeroFrom int64 // from here on it reads as zeros, which need not be written

	writing   sync.Mutex
	end       int64      // of the furthest write
	filled    []int32    // bytes written in each stretch
	watched   bool       // for the writes of others
	changed   fsops.Time // as our last change left it
	disturbed bool
	parts     *recovery.Parts
}

// outputs spares millions of small files the garbage, each round of which costs a scan of them all.
var outputs = sync.Pool{New: func() any { return new(output) }}

// dropOutput follows a file's last use of it.
func (f *File) dropOutput() {
	outputs.Put(f.output)
	f.output = nil
}

// faults holds a file's first error of each kind.
type faults struct {
	write error // it cannot be written
	lost  error // a chunk cannot be had; the others are still written
}

func (f *File) addFaults(added faults) {
	for {
		var old faults
		seen := f.faults.Load()
		if seen != nil {
			old = *seen
		}
		if f.faults.CompareAndSwap(seen, &faults{cmp.Or(old.write, added.write), cmp.Or(old.lost, added.lost)}) {
			return
		}
	}
}

func (f *File) fail(err error) { f.addFaults(faults{write: err}) }

func (f *File) failure() error {
	if seen := f.faults.Load(); seen != nil {
		return seen.write
	}
	return nil
}
