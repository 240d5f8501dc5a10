package repoadapter

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// SnapshotWatch follows a repository's snapshots, and loads each only once. It serves one goroutine.
type SnapshotWatch struct {
	repo   *Repository
	filter SnapshotFilter
	known  map[string]*Snapshot
}

// WatchSnapshots returns a watch on the snapshots that match.
func (r *Repository) WatchSnapshots(filter SnapshotFilter) *SnapshotWatch {
	return &SnapshotWatch{repo: r, filter: filter}
}

// Look returns the snapshots of this moment, by time and then by ID, and why any others are unreadable.
func (w *SnapshotWatch) Look(ctx context.Context) (snapshots []*Snapshot, unreadable []error, err error) {
	entries, err := w.repo.list(ctx, backend.Snapshot)
	if err != nil {
		return nil, nil, err
	}
	loaded, problems := make([]*Snapshot, len(entries)), make([]error, len(entries))
	err = forEach(ctx, entries, func(ctx context.Context, i int, entry backend.Entry) (err error) {
		if loaded[i] = w.known[entry.Name]; loaded[i] == nil {
			loaded[i], err = w.repo.loadSnapshot(ctx, entry)
		}
		if !IsDamage(err) {
			return err
		} else if !errors.Is(err, backend.ErrNotFound) { // Else it was forgotten since the listing.
			problems[i] = err
		}
		return nil
	})
	if err != nil {
		return nil, nil, err
	}
	w.known = make(map[string]*Snapshot, len(entries))
	for i, snapshot := range loaded {
		if w.known[entries[i].Name] = snapshot; snapshot != nil && w.filter.matches(snapshot) {
			snapshots = append(snapshots, snapshot)
		}
	}
	slices.SortFunc(snapshots, func(a, b *Snapshot) int { return cmp.Or(a.Time.Compare(b.Time), bytes.Compare(a.ID[:], b.ID[:])) })
	return snapshots, slices.DeleteFunc(problems, func(err error) bool { return err == nil }), nil
}
