package session

import (
	"context"
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Selection is a snapshot, or a part of one.
type Selection struct {
	Snapshot *repoadapter.Snapshot
	Root     *repoadapter.Node
	partial  bool
}

// Find resolves "latest", "lost" or an ID prefix, with an optional ":subfolder".
func (s *Session) Find(ctx context.Context, spec string, f repoadapter.SnapshotFilter) (Selection, error) {
	name, subfolder, _ := strings.Cut(spec, ":")
	snapshot, err := s.Snapshot(ctx, name, f)
	if err != nil {
		return Selection{}, fmt.Errorf("failed to find snapshot: %w", err)
	}
	selection, err := s.Whole(snapshot)
	if err == nil {
		selection, err = s.Descend(ctx, selection, subfolder)
	}
	if snapshot.Lost && errors.Is(err, catalog.ErrNoSuchPath) { // restic's ls does not know this snapshot.
		err = fmt.Errorf("path %s: %w; `restic-rush plan lost` lists the folders", subfolder, catalog.ErrNoSuchPath)
	}
	if err == nil && selection.Root.Type != repoadapter.Dir {
		err = fmt.Errorf("path %s: not a directory; select a single file with --include", subfolder)
	}
	return selection, err
}

// Whole returns the whole of a snapshot.
func (s *Session) Whole(snapshot *repoadapter.Snapshot) (Selection, error) {
	ix, err := s.Index()
	if err != nil {
		return Selection{}, err
	}
	return Selection{Snapshot: snapshot, Root: ix.Root(snapshot)}, nil
}

// Descend narrows a selection to the entry at a path within it, which may be of any type.
func (s *Session) Descend(ctx context.Context, from Selection, below string) (Selection, error) {
	if path.Clean("/"+below) == "/" {
		return from, nil
	}
	ix, err := s.Index()
	if err != nil {
		return from, err
	}
	err = s.WhileLocked(ctx, func(ctx context.Context) (err error) {
		trees := s.Repo.Trees(ctx, ix, repoadapter.TreeOptions{})
		defer trees.Close()
		from.Root, err = catalog.Lookup(ctx, trees, from.Root, below)
		return err
	})
	from.partial = true
	return from, err
}
