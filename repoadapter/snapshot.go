package repoadapter

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// Snapshot is one backup.
type Snapshot struct {
	ID       ID
	Tree     ID
	Time     time.Time
	Paths    []string
	Hostname string
	Username string
	Tags     []string
	Lost     bool // made up by FindLost
}

// String describes the snapshot as restic does.
func (s *Snapshot) String() string {
	if s.Lost {
		return "the trees that no snapshot names"
	}
	return fmt.Sprintf("snapshot %s of %v at %s by %s@%s", s.ID.Short(), s.Paths, s.Time, s.Username, s.Hostname)
}

// SnapshotFilter selects snapshots. An empty field selects all.
type SnapshotFilter struct {
	Hosts []string   // one of them
	Tags  [][]string // all tags of one list; the empty tag stands for having none
	Paths []string   // all of them
	AsOf  time.Time  // made at or before it
}

func (f SnapshotFilter) matches(s *Snapshot) bool {
	hasTags := func(tags []string) bool {
		for _, tag := range tags {
			if tag == "" && len(s.Tags) == 0 {
				return true
			} else if !slices.Contains(s.Tags, tag) {
				return false
			}
		}
		return true
	}
	lacksPath := func(path string) bool {
		absolute, _ := filepath.Abs(path)
		return !slices.Contains(s.Paths, absolute) && !slices.Contains(s.Paths, path)
	}
	return (f.AsOf.IsZero() || !s.Time.After(f.AsOf)) &&
		(len(f.Hosts) == 0 || slices.Contains(f.Hosts, s.Hostname)) &&
		(len(f.Tags) == 0 || slices.ContainsFunc(f.Tags, hasTags)) &&
		!slices.ContainsFunc(f.Paths, lacksPath)
}

func parseSnapshot(data []byte) (*Snapshot, error) {
	var raw struct {
		Tree, Hostname, Username string
		Time                     time.Time
		Paths, Tags              []string
	}
	if err := json.Unmarshal(data, &raw); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	tree, ok := parseID([]byte(raw.Tree))
	if !ok {
		return nil, damaged("it names no tree")
	}
	return &Snapshot{Tree: tree, Time: raw.Time, Paths: raw.Paths, Hostname: raw.Hostname, Username: raw.Username, Tags: raw.Tags}, nil
}

func (r *Repository) loadSnapshot(ctx context.Context, entry backend.Entry) (*Snapshot, error) {
	data, err := r.loadJSON(ctx, backend.Snapshot, entry)
	var snapshot *Snapshot
	if err == nil {
		snapshot, err = parseSnapshot(data)
	}
	if err != nil {
		return nil, fmt.Errorf("snapshot %.8s: %w", entry.Name, err)
	}
	snapshot.ID, _ = parseID([]byte(entry.Name))
	return snapshot, nil
}

// Snapshots returns those that match, oldest first. One that is listed but
// unreadable is an error, since it might be the one wanted.
func (r *Repository) Snapshots(ctx context.Context, filter SnapshotFilter) ([]*Snapshot, error) {
	var previous []backend.Entry
	var failure error
	for {
		entries, err := r.list(ctx, backend.Snapshot)
		if err != nil {
			return nil, err
		}
		if failure == nil || !slices.Equal(entries, previous) {
			var snapshots []*Snapshot
			if snapshots, failure = r.loadSnapshots(ctx, entries, filter); !IsDamage(failure) {
				return snapshots, failure
			}
			// It may have been forgotten or rewritten since the listing. Only a new one can tell.
			if previous = entries; errors.Is(failure, backend.ErrNotFound) {
				continue
			}
		}
		return nil, fmt.Errorf("%w; name another snapshot by its ID, or get this one's files as `lost` before you run `restic repair snapshots`", failure)
	}
}

func (r *Repository) loadSnapshots(ctx context.Context, entries []backend.Entry, filter SnapshotFilter) ([]*Snapshot, error) {
	r.retainListed(backend.Snapshot, entries)
	snapshots := make([]*Snapshot, len(entries))
	err := forEach(ctx, entries, func(ctx context.Context, i int, entry backend.Entry) error {
		snapshot, err := r.loadSnapshot(ctx, entry)
		if err == nil && filter.matches(snapshot) {
			snapshots[i] = snapshot
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	snapshots = slices.DeleteFunc(snapshots, func(s *Snapshot) bool { return s == nil })
	slices.SortStableFunc(snapshots, func(a, b *Snapshot) int { return a.Time.Compare(b.Time) })
	return snapshots, nil
}

// FindSnapshot resolves an ID prefix, or "latest" among those that match the filter.
func (r *Repository) FindSnapshot(ctx context.Context, name string, filter SnapshotFilter) (*Snapshot, error) {
	if name == "latest" {
		snapshots, err := r.Snapshots(ctx, filter)
		if err != nil {
			return nil, err
		} else if len(snapshots) == 0 {
			limit := ""
			if !filter.AsOf.IsZero() {
				limit = " at or before " + filter.AsOf.Format(time.RFC3339)
			}
			return nil, fmt.Errorf("snapshot filter (Paths:%v Tags:%v Hosts:%v): %w%s; `restic snapshots` lists them",
				filter.Paths, filter.Tags, filter.Hosts, ErrNoSnapshot, limit)
		}
		return snapshots[len(snapshots)-1], nil
	}
	entries, err := r.list(ctx, backend.Snapshot)
	if err != nil {
		return nil, err
	}
	entries = slices.DeleteFunc(entries, func(e backend.Entry) bool { return name == "" || !strings.HasPrefix(e.Name, strings.ToLower(name)) })
	switch len(entries) {
	case 0:
		return nil, fmt.Errorf("no matching ID found for prefix %q: %w; `restic snapshots` lists them", name, ErrNoSnapshot)
	case 1:
		return r.loadSnapshot(ctx, entries[0])
	default:
		return nil, fmt.Errorf("multiple IDs with prefix %q found; give more digits", name)
	}
}

// retainListed drops cached files that are not in a sorted listing.
func (r *Repository) retainListed(kind backend.Kind, entries []backend.Entry) {
	r.cache.Retain(kind, func(name string) bool {
		_, found := slices.BinarySearchFunc(entries, name, func(e backend.Entry, name string) int { return strings.Compare(e.Name, name) })
		return found
	})
}
