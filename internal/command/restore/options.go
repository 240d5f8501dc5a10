package restore

import (
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/target/bypass"
)

// Overwrite says which existing entries may be changed.
type Overwrite int

// The meanings are restic's.
const (
	Always    Overwrite = iota // compare content, and mend what differs
	IfChanged                  // like Always, but trust an equal size and mtime
	IfNewer                    // only where the snapshot's entry is newer
	Never
)

// WriteOrder says whether a file's chunks may be written as they arrive.
type WriteOrder int

// AutoOrder is sequential on spinning disks, network file systems and FUSE.
const (
	AutoOrder WriteOrder = iota
	AnyOrder
	SequentialOrder
)

// Options say what to restore, where, and how.
type Options struct {
	Target          string
	Filter          *filter.Filter
	Xattrs          func(name string) bool // nil selects all
	StripComponents int

	Overwrite Overwrite
	Delete    bool
	DryRun    bool

	OwnershipByName bool
	NoOwnership     bool

	Sparse     bool
	WriteOrder WriteOrder
	NoReflink  bool
	DirectIO   bypass.Mode
	Reuse      []string // directories that may hold wanted chunks

	writeCache int64 // 0 for the machine's
}
