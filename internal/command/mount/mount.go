// Package mount shows a repository's snapshots as a read-only file system, through FUSE on Linux.
//
//	kernel ─▶ fileSystem ─┬─▶ layout, dirs ─────▶ origin ─▶ session
//	                      └─▶ ahead ─▶ chunks ──▶ origin ─▶ planner, engine, stage
//
// It speaks the raw protocol, so that a file takes no memory however long the kernel remembers it,
// and costs no request to open or close. docs/mount.md is the manual.
package mount

import (
	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/layout"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Templates say where snapshots appear.
type Templates = layout.Templates

// Options say what to mount, and where.
type Options struct {
	Point     string
	Templates Templates
	Filter    repoadapter.SnapshotFilter

	OwnerRoot, AllowOther, NoDefaultPermissions bool

	// Warm names the snapshot, or "snapshot:subfolder", to fill the stage with. It may be empty.
	Warm string
	// Serving is called once the mount is in place, and Say with any good news after that.
	Serving func()
	Say     func(message string)
}

// DefaultMemory is larger than a restore's, since it also stands for the kernel's cache of file data.
func DefaultMemory() int64 { return min(512<<20, machine.MemoryLimit()/4) }
