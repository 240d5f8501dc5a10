package drill

import (
	"cmp"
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

func (g Grouping) String() string {
	var words []string
	for i, word := range []string{"host", "paths", "tags"} {
		if g&(1<<i) != 0 {
			words = append(words, word)
		}
	}
	return strings.Join(words, ",")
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

// findSnapshots also returns those that the flags choose from, oldest first, if it had to list them.
func (d *drill) findSnapshots(ctx context.Context, name string) (chosen, all []*repoadapter.Snapshot, err error) {
	if name == "latest" || d.MaxShrink != nil {
		if all, err = d.session.Repo.Snapshots(ctx, d.Snapshots); err != nil {
			return nil, nil, err
		}
	}
	if name != "latest" || len(all) == 0 {
		one, err := d.session.Snapshot(ctx, name, d.Snapshots)
		return []*repoadapter.Snapshot{one}, all, err
	}
	all = slices.DeleteFunc(all, func(s *repoadapter.Snapshot) bool { return slices.Contains(d.ExcludeHosts, s.Hostname) })
	if len(all) == 0 {
		return nil, nil, fmt.Errorf("--exclude-host leaves out every host: %w", repoadapter.ErrNoSnapshot)
	}
	d.checkHosts(all)
	return d.GroupBy.latest(slices.Clone(all)), all, nil
}

// checkHosts finds the hosts that were each to be drilled, and have never made a backup.
func (d *drill) checkHosts(all []*repoadapter.Snapshot) {
	for _, host := range d.Snapshots.Hosts {
		isItsOwn := func(s *repoadapter.Snapshot) bool { return s.Hostname == host }
		if d.GroupBy&byHost != 0 && !slices.Contains(d.ExcludeHosts, host) && !slices.ContainsFunc(all, isItsOwn) {
			d.report.Add(report.Stale, fmt.Sprintf("no snapshot of the host %s matches; see whether its backup runs", host))
		}
	}
}

// previous finds the snapshot before this one in its group. Without a grouping, that is restic's: by host and paths.
func (g Grouping) previous(s *repoadapter.Snapshot, all []*repoadapter.Snapshot) *repoadapter.Snapshot {
	g = cmp.Or(g, byHost|byPaths)
	key := g.key(s)
	for _, other := range slices.Backward(all) {
		// A rewritten or retagged copy has the same time, and is no earlier backup.
		if other.Time.Before(s.Time) && g.key(other) == key {
			return other
		}
	}
	return g.withMorePaths(s, all)
}

// withMorePaths finds the backup that the first snapshot of a group may be the rest of: restic leaves out a path
// that is missing, as one below an unmounted volume is. If that backup has run since, it is another one.
func (g Grouping) withMorePaths(s *repoadapter.Snapshot, all []*repoadapter.Snapshot) *repoadapter.Snapshot {
	g = g&^byPaths | byHost
	for _, other := range slices.Backward(all) {
		lacks := func(path string) bool { return !slices.Contains(other.Paths, path) }
		if g.key(other) != g.key(s) || len(other.Paths) <= len(s.Paths) || slices.ContainsFunc(s.Paths, lacks) {
			continue
		} else if other.Time.Before(s.Time) {
			return other
		}
		break
	}
	return nil
}

// choose finds the subjects.
func (d *drill) choose(ctx context.Context) error {
	name, subfolder := splitSpec(d.Snapshot)
	snapshots, all, err := d.findSnapshots(ctx, name)
	if err != nil {
		return fmt.Errorf("failed to find snapshot: %w", err)
	}
	if d.Join != nil {
		if snapshots, err = d.join(ctx, snapshots); err != nil {
			return err
		}
	}
	d.chosen = snapshots
	for _, snapshot := range snapshots {
		s := &subject{subfolder: subfolder}
		if d.MaxShrink != nil {
			s.previous = d.GroupBy.previous(snapshot, all)
		}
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
	return snapshotFile(s.Snapshot, s.subfolder, below)
}

func snapshotFile(s *repoadapter.Snapshot, subfolder, below string) report.File {
	return report.File{Snapshot: s.ID.String(), Path: path.Join("/", subfolder, below)}
}
