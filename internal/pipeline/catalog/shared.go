package catalog

import (
	"context"
	"fmt"
	"sync"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// A few trees that each list the next one twice make a snapshot of absurd size.
// Items are entries and chunk references.
const (
	suspectItems = 200_000 // repeated this often, the whole snapshot is counted
	maxItems     = 2_000_000_000
	// Past harmlessItems, the count may be at most maxExpansion times what is stored.
	harmlessItems = 5_000_000
	maxExpansion  = 10_000
)

// sharedTrees decodes each tree once, however many directories have it.
type sharedTrees struct {
	trees *repoadapter.Trees
	root  *repoadapter.Node

	mu       sync.Mutex
	loads    map[repoadapter.Blob]func() ([]repoadapter.Node, error)
	repeated int64

	count   sync.Once
	verdict error
}

func newSharedTrees(trees *repoadapter.Trees, root *repoadapter.Node) *sharedTrees {
	return &sharedTrees{trees: trees, root: root, loads: map[repoadapter.Blob]func() ([]repoadapter.Node, error){}}
}

func (s *sharedTrees) load(ctx context.Context, dir *repoadapter.Node) ([]repoadapter.Node, error) {
	if dir.Subtree == repoadapter.NoBlob {
		return s.trees.Load(ctx, dir)
	}
	s.mu.Lock()
	load, again := s.loads[dir.Subtree]
	if !again {
		load = sync.OnceValues(func() ([]repoadapter.Node, error) { return s.trees.Load(ctx, dir) })
		s.loads[dir.Subtree] = load
	}
	s.mu.Unlock()
	nodes, err := load()
	if err != nil || !again {
		return nodes, err
	}

	s.mu.Lock()
	s.repeated += items(nodes)
	suspect := s.repeated > suspectItems
	s.mu.Unlock()
	if suspect {
		s.count.Do(func() { s.verdict = checkExpansion(ctx, s.trees, s.root) })
		return nodes, s.verdict
	}
	return nodes, nil
}

func items(nodes []repoadapter.Node) int64 {
	n := len(nodes)
	for i := range nodes {
		n += len(nodes[i].Content)
	}
	return int64(n)
}

// checkExpansion counts a snapshot's items, visiting each distinct tree once.
func checkExpansion(ctx context.Context, trees *repoadapter.Trees, root *repoadapter.Node) error {
	var stored int64
	totals := map[repoadapter.Blob]int64{}
	var count func(dir *repoadapter.Node, depth int) int64
	count = func(dir *repoadapter.Node, depth int) int64 {
		total, known := totals[dir.Subtree]
		if known || depth > maxDepth {
			return total
		}
		nodes, _ := trees.Load(ctx, dir) // The walk reports what is unreadable.
		total = items(nodes)
		stored += total
		for i := range nodes {
			if nodes[i].Type == repoadapter.Dir {
				total = min(total+count(&nodes[i], depth+1), maxItems+1)
			}
		}
		totals[dir.Subtree] = total
		return total
	}
	if total := count(root, 0); total > maxItems || total > harmlessItems && total > maxExpansion*stored {
		return fmt.Errorf("the snapshot repeats its %d entries and chunks to %d or more, which is past the limit; restore a subfolder with snapshot:path", stored, total)
	}
	return nil
}
