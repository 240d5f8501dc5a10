// Package target is the only code that changes the user's files. It takes a selection window by window.
//
//	survey ──▶ decide ──▶ act ─────────▶ finish
//	what is    a pure     layout and     links, then sweep and
//	there      function   content write  directories' metadata
//
// Five rules hold, each kept in one place:
//
//  1. Intent before change. Before a run touches what a later run might keep by name or by
//     mtime, that fact is on the disk (recovery.Markers, and the sealer in content).
//  2. Vouch only for what is known. A failed sync, or any sign of another writer,
//     voids the claims concerned (recovery.Volumes, content/watch.go).
//  3. Destroy last. Nothing of the user's goes until what replaces it is whole,
//     nor while any part of the selection is lost (sweep).
//  4. One writer for a file, not for a target (fsops.Claim).
//  5. Done means checked. A file counts as restored when its name
//     still leads to the inode that was written (content.Checker).
package target

import (
	"context"
	"time"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/target/bypass"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/share"
	"github.com/restic-rush/restic-rush/repoadapter"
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

	Overwrite decide.Overwrite
	Delete    bool
	DryRun    bool
	Verify    bool
	Sync      bool
	// Hesitate, if set, is called after the warning that --delete reaches beside the backed-up paths.
	Hesitate func(context.Context) error
	// Foresee, if set, is told in a dry run what would be fetched for each window, short of a search for moved content.
	Foresee func(*catalog.Window, []repoadapter.Blob) error

	// Job is nil unless the restore is cut into shards.
	Job *share.Job

	OwnershipByName bool
	NoOwnership     bool

	Sparse     bool
	WriteOrder WriteOrder
	NoReflink  bool
	DirectIO   bypass.Mode
	Reuse      []string // directories that may hold wanted chunks

	FS         fsops.FS
	WriteCache int64 // 0 for the machine's
}

// Outcome is what came of writing a selection.
type Outcome struct {
	// Selection is what was written, for a caller that would otherwise walk it again.
	Selection *catalog.Selection
	// Errors counts the items that are not as asked. Each went to the Reporter.
	Errors int
	// Delivery is that of a shard's part.
	Delivery share.Delivery
	// Verified counts the files that were read back and are right, which took VerifyTime.
	Verified   int
	VerifyTime time.Duration
	// Present is, in a dry run, the bytes that the target has already, or that --overwrite keeps.
	Present int64
}
