// Package restore writes a snapshot into a directory.
//
//  1. Prepare makes the directories, links and special files in parallel, and
//     looks at what stands in each file's place.
//  2. Transfer compares existing files while it fetches new ones, copies what
//     is already on this machine, and fetches the rest. Whoever places a file's
//     last chunk sets its metadata and closes it.
//  3. Finish makes hard links, deletes, and sets the directories' metadata.
//
// Every system call is relative to the descriptor of a directory that was
// reached from the target without following a link. A file gets the snapshot's
// mtime only once it is whole.
package restore

import (
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Result is a finished restore.
type Result struct {
	Catalog *catalog.Catalog
	// Errors counts the items that are not as asked. Each went to the Reporter.
	Errors int

	restorer *restorer
}

// Gap is what a target lacks.
type Gap struct {
	Catalog      *catalog.Catalog
	Blobs        []repoadapter.Blob // to be fetched, in order
	PresentBytes uint64             // that the target already has, or that --overwrite keeps
}
