package session

import (
	"context"
	"fmt"
	"path"
	"strings"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Selection is a snapshot, or a part of one.
type Selection struct {
	Snapshot *repoadapter.Snapshot
	Root     *repoadapter.Node
	partial  bool
}

// Find resolves "latest" or an ID prefix, with an optional ":subfolder".
func (s *Session) Find(ctx context.Context, spec string, f repoadapter.SnapshotFilter) (Selection, error) {
	name, subfolder, _ := strings.Cut(spec, ":")
	snapshot, err := s.Repo.FindSnapshot(ctx, name, f)
	if err != nil {
		return Selection{}, fmt.Errorf("failed to find snapshot: %w", err)
	}
	selection, err := s.Whole(snapshot)
	if err == nil {
		selection, err = s.Descend(ctx, selection, subfolder)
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
	err := s.withTrees(ctx, repoadapter.TreeOptions{}, func(ctx context.Context, trees *repoadapter.Trees) (err error) {
		from.Root, err = catalog.Lookup(ctx, trees, from.Root, below)
		return err
	})
	from.partial = true
	return from, err
}

// WalkOptions say what to catalogue.
type WalkOptions struct {
	Filter *filter.Filter
	// Frugal spends requests to save bytes, for runs that may need little else from the repository.
	Frugal bool
}

// Walk catalogues a selected directory.
func (s *Session) Walk(ctx context.Context, selection Selection, o WalkOptions) (c *catalog.Catalog, err error) {
	options, access := s.beginWalk(selection, catalog.Options{Filter: o.Filter, Frugal: o.Frugal})
	err = s.withTrees(ctx, access, func(ctx context.Context, trees *repoadapter.Trees) (err error) {
		c, err = catalog.Walk(ctx, trees, selection.Root, options)
		return err
	})
	return c, err
}

// Select counts what the options select in a directory. The result hands out its entries in windows.
func (s *Session) Select(ctx context.Context, from Selection, o catalog.Options) (selected *catalog.Selection, err error) {
	ix, err := s.Index()
	if err != nil {
		return nil, err
	}
	o, access := s.beginWalk(from, o)
	err = s.withTrees(ctx, access, func(ctx context.Context, trees *repoadapter.Trees) (err error) {
		selected, err = catalog.Select(ctx, ix, trees, from.Root, o)
		return err
	})
	return selected, err
}

func (s *Session) beginWalk(selection Selection, o catalog.Options) (catalog.Options, repoadapter.TreeOptions) {
	s.Reporter.Phase(progress.Walk, 0)
	profile := s.Link.Profile()
	var access repoadapter.TreeOptions
	if (profile.Remote || profile.Rotational) && !selection.partial && !o.Filter.Narrow() && !o.Frugal {
		// Otherwise each level of directories costs a round trip.
		access = repoadapter.TreeOptions{Sweep: true, Prefetch: int64(min(profile.StreamRate, maxTreePrefetch))}
		if s.Stage != nil && !s.Stage.Empty() {
			// Little data may be needed, so only top up the tree packs that earlier runs have cached.
			access = repoadapter.TreeOptions{Prefetch: stagedTreePrefetch}
		}
	}
	o.Parallel, o.Seen = max(profile.MaxInFlight, machine.Cores()), &s.Reporter.Counters().PhaseDone
	return o, access
}

// maxTreePrefetch bounds what is fetched on a guess, since a link's rate is hardly known that early.
const maxTreePrefetch = 24 << 20

const stagedTreePrefetch = 2 << 20

func (s *Session) withTrees(ctx context.Context, o repoadapter.TreeOptions, work func(context.Context, *repoadapter.Trees) error) error {
	ix, err := s.Index()
	if err != nil {
		return err
	}
	return s.WhileLocked(ctx, func(ctx context.Context) error {
		trees := s.Repo.Trees(ctx, ix, o)
		defer trees.Close()
		return work(ctx, trees)
	})
}
