package catalog

import (
	"context"
	"fmt"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// A few trees that each list the next one twice make a snapshot of absurd size.
// Items are entries and chunk references.
const (
	// Once items repeat this often, and this many times for each that is stored, the whole snapshot is counted.
	suspectItems     = 200_000
	suspectExpansion = 4

	maxItems = 2_000_000_000
	// Past harmlessItems, the count may be at most maxExpansion times what is stored.
	harmlessItems = 5_000_000
	maxExpansion  = 10_000
)

func items(nodes []repoadapter.Node) int64 {
	n := len(nodes)
	for i := range nodes {
		n += len(nodes[i].Content)
	}
	return int64(n)
}

// checkExpansion counts a snapshot's items, visiting each distinct tree once.
func checkExpansion(ctx context.Context, trees *repoadapter.Trees, space *scratch.Space, root *repoadapter.Node) error {
	var stored int64
	totals := scratch.NewTable[repoadapter.Blob, uint32](space) // plus one
	var count func(dir *repoadapter.Node, depth int) int64
	count = func(dir *repoadapter.Node, depth int) int64 {
		if dir.Subtree == repoadapter.NoBlob || depth > maxDepth {
			return 0
		} else if known := totals.Get(dir.Subtree); known != 0 {
			return int64(known) - 1
		}
		nodes, _ := trees.Load(ctx, dir) // The walk reports what is unreadable.
		total := items(nodes)
		stored += total
		for i := range nodes {
			if nodes[i].Type == repoadapter.Dir {
				total = min(total+count(&nodes[i], depth+1), maxItems+1)
			}
		}
		totals.Set(dir.Subtree, uint32(total)+1)
		return total
	}
	if total := count(root, 0); total > maxItems || total > harmlessItems && total > maxExpansion*stored {
		return fmt.Errorf("the snapshot repeats its %d entries and chunks to %d or more, which is past the limit; restore a subfolder with snapshot:path", stored, total)
	}
	return nil
}
