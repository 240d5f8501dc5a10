package drill

import (
	"context"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Grouping is a set of what snapshots are told apart by.
type Grouping uint8

const (
	byHost Grouping = 1 << iota
	byPaths
	byTags
)

var groupingWords = map[string]Grouping{"host": byHost, "hosts": byHost, "path": byPaths, "paths": byPaths, "tag": byTags, "tags": byTags, "": 0}

// ParseGrouping reads a list such as "host,paths".
func ParseGrouping(list string) (g Grouping, err error) {
	for word := range strings.SplitSeq(list, ",") {
		by, known := groupingWords[word]
		if !known {
			return 0, fmt.Errorf("unknown grouping option %q; use host, paths or tags", word)
		}
		g |= by
	}
	return g, nil
}

func (g Grouping) key(s *repoadapter.Snapshot) string {
	var key [3][]string
	for i, values := range [][]string{{s.Hostname}, s.Paths, s.Tags} {
		if g&(1<<i) != 0 {
			key[i] = slices.Sorted(slices.Values(values))
		}
	}
	return fmt.Sprintf("%q", key)
}

// latest keeps the last of each group, from a list that has the oldest first.
func (g Grouping) latest(snapshots []*repoadapter.Snapshot) []*repoadapter.Snapshot {
	last := map[string]*repoadapter.Snapshot{}
	for _, s := range snapshots {
		last[g.key(s)] = s
	}
	return slices.DeleteFunc(snapshots, func(s *repoadapter.Snapshot) bool { return last[g.key(s)] != s })
}

func splitSpec(spec string) (name, subfolder string) {
	name, subfolder, _ = strings.Cut(spec, ":")
	return name, subfolder
}

func (d *drill) findSnapshots(ctx context.Context, name string) ([]*repoadapter.Snapshot, error) {
	if d.GroupBy != 0 {
		if all, err := d.session.Repo.Snapshots(ctx, d.Snapshots); err != nil || len(all) > 0 {
			return d.GroupBy.latest(all), err
		}
	}
	one, err := d.session.Repo.FindSnapshot(ctx, name, d.Snapshots)
	return []*repoadapter.Snapshot{one}, err
}

// choose finds the subjects.
func (d *drill) choose(ctx context.Context) error {
	name, subfolder := splitSpec(d.Snapshot)
	snapshots, err := d.findSnapshots(ctx, name)
	if err != nil {
		return fmt.Errorf("failed to find snapshot: %w", err)
	}
	for _, snapshot := range snapshots {
		s := &subject{subfolder: subfolder}
		if s.Selection, err = d.session.Whole(snapshot); err != nil {
			return err
		}
		s.Selection, err = d.session.Descend(ctx, s.Selection, subfolder)
		switch {
		case repoadapter.IsDamage(err):
			d.findings.blame(s.file("/"), err)
			continue
		case err != nil:
			return fmt.Errorf("snapshot %s: %w", snapshot.ID.Short(), err)
		case s.Root.Type != repoadapter.Dir:
			return fmt.Errorf("path %s: not a directory; select a single file with --include", subfolder)
		}
		d.subjects = append(d.subjects, s)
		d.report.Snapshots = append(d.report.Snapshots, report.Snapshot{
			ID: snapshot.ID.String(), Time: snapshot.Time, Host: snapshot.Hostname, Paths: snapshot.Paths, Tags: snapshot.Tags,
		})
	}
	return nil
}

// file names a path of the subject's selection as the snapshot has it.
func (s *subject) file(below string) report.File {
	return report.File{Snapshot: s.Snapshot.ID.String(), Path: path.Join("/", s.subfolder, below)}
}
