package repoadapter

import (
	"fmt"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// The limits lie well above what restic writes. docs/limits.md states them.
const (
	maxSmallFile    = 1 << 20 // config, key and lock
	maxSnapshotFile = 256 << 20
	maxIndexFile    = 512 << 20
	maxPackHeader   = 32 << 20
	maxDataBlob     = 128 << 20
	maxTreeBlob     = 1 << 30
	maxIndexEntries = 1<<31 - 1

	maxScryptMemory = 1 << 30 // 128·N·r bytes
	maxScryptWork   = 1 << 27 // N·r·p
	maxScryptBlocks = 1 << 16 // r·p
)

// sizeLimit bounds a file as stored, and again once decompressed.
func sizeLimit(kind backend.Kind) int64 {
	switch kind {
	case backend.Index:
		return maxIndexFile
	case backend.Snapshot:
		return maxSnapshotFile
	default:
		return maxSmallFile
	}
}

func tooLarge(limit int64) error {
	return damaged(fmt.Sprintf("it is larger than the limit of %d MiB; run `restic check`", limit>>20))
}
