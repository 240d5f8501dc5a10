package catalog

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// ErrNoSuchPath is wrapped when a path is not in the snapshot.
var ErrNoSuchPath = errors.New("not found in the snapshot")

// Lookup follows a slash-separated path down from dir.
func Lookup(ctx context.Context, trees *repoadapter.Trees, dir *repoadapter.Node, below string) (*repoadapter.Node, error) {
	var walked string
	for name := range strings.SplitSeq(path.Clean("/"+below), "/") {
		if name == "" {
			continue
		} else if dir.Type != repoadapter.Dir {
			return nil, fmt.Errorf("path %s: not a directory", walked)
		}
		nodes, err := trees.Load(ctx, dir)
		if err != nil {
			return nil, fmt.Errorf("path %s/: %w", walked, err)
		}
		walked += "/" + name
		i := slices.IndexFunc(nodes, func(n repoadapter.Node) bool { return n.Name == name })
		if i < 0 {
			return nil, fmt.Errorf("path %s: %w; `restic ls` shows what is there", walked, ErrNoSuchPath)
		}
		dir = &nodes[i]
	}
	return dir, nil
}
