package bench

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/cli/interrupt"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/source/location"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Study measures the selected part of a snapshot, checks for room, says what will be
// downloaded, and then times a fetch that writes nothing.
func (b *Bench) Study(ctx context.Context, s *session.Session, selection session.Selection) error {
	found, err := b.walk(ctx, s, selection)
	if err != nil {
		return err
	}
	plan, err := s.Plan(found.Content(), session.PlanOptions{Order: planner.AnyOrder})
	if err != nil {
		return err
	}
	b.describe(selection, found, plan)
	if err := b.enlist(ctx, scheme(s, b.Job.Session.Repository)); err != nil {
		return err
	}
	free, err := trial.FreeRoom(b.dir)
	if err != nil {
		return err
	}
	if err := b.checkRoom(free); err != nil {
		return err
	}
	fetches := 1
	if s.LocalDir != "" {
		fetches++ // the first fills the page cache, from which all the programs will then read
	}
	b.announce(selection.Snapshot, int64(fetches+b.restores()))
	for range fetches {
		if b.report.FetchOnly, err = b.fetchOnly(ctx, s, plan); err != nil {
			return err
		}
	}
	if !b.Charts {
		return nil
	}
	b.Display.Infof("simulating the cache policies")
	b.report.Access, err = interrupt.Await(ctx, func() (*Access, error) { return studyAccess(ctx, &plan.Recipe.Recipe, s.Tuning.Memory) })
	return err
}

// walk refuses what no program could restore in full.
func (b *Bench) walk(ctx context.Context, s *session.Session, selection session.Selection) (*catalog.Catalog, error) {
	paths, err := filter.New(b.Job.Rules)
	if err != nil {
		return nil, err
	}
	found, err := s.Walk(ctx, selection, session.WalkOptions{Filter: paths})
	if err != nil {
		return nil, err
	}
	problems := found.Problems
	for dir, entry := range found.Root.All() {
		if missing := entry.Node.Extra.Missing; missing != nil {
			problems = append(problems, catalog.Problem{Path: dir.Join(entry.Node.Name), Err: missing})
		}
	}
	switch unmatched := paths.Unmatched(); {
	case len(problems) > 0:
		return nil, fmt.Errorf("%s: %w; %s", problems[0].Path, problems[0].Err, damageAdvice)
	case len(unmatched) > 0:
		return nil, fmt.Errorf("%s is listed in --files-from, but not found in the snapshot", unmatched[0])
	case len(found.Root.Entries) == 0:
		return nil, errors.New("nothing is selected, so there is nothing to time; check the subfolder and the patterns")
	}
	return found, nil
}

const damageAdvice = "a benchmark needs a sound snapshot, and `restic check --read-data` tells how to repair this one"

func scheme(s *session.Session, repository string) string {
	if s.LocalDir != "" {
		return "local"
	}
	name, _, _ := strings.Cut(repository, ":")
	return name
}

func (b *Bench) describe(selection session.Selection, found *catalog.Catalog, plan *session.Plan) {
	snapshot, subject := selection.Snapshot, &b.report.Subject
	*subject = Subject{
		Repository: location.Display(b.Job.Session.Repository), Snapshot: snapshot.ID.String(), Subfolder: b.Job.Subfolder,
		Time: snapshot.Time, Host: snapshot.Hostname, Paths: snapshot.Paths,
		Packs: len(plan.Recipe.Packs), Download: plan.Schedule.Totals().Bytes,
	}
	for range found.Root.All() {
		subject.Entries++
	}
	for _, ref := range plan.Recipe.Refs {
		subject.Bytes += int64(plan.Recipe.Chunks[ref].Size)
	}
	if b.spec = subject.Snapshot; subject.Subfolder != "" {
		b.spec += ":" + subject.Subfolder
	}
}

func (b *Bench) announce(snapshot *repoadapter.Snapshot, fetches int64) {
	subject := &b.report.Subject
	b.report.TotalDownload = fetches * subject.Download
	b.Display.Infof("%s: %s, %s", snapshot, plural.Of(subject.Entries, "entry"), bytesize.Format(subject.Bytes))
	b.Display.Announce(fmt.Sprintf("this will download about %s (%s %s, and metadata), and restore %s into %s",
		bytesize.Format(b.report.TotalDownload), plural.Of(fetches, "time"), bytesize.Format(subject.Download), plural.Of(b.restores(), "time"), b.dir))
}

// fetchOnly shows what the link and the CPU can do without the target. It also
// spares the first program the cost of any cache at the source that is still cold.
func (b *Bench) fetchOnly(ctx context.Context, s *session.Session, plan *session.Plan) (float64, error) {
	if len(plan.Recipe.Refs) == 0 {
		return 0, nil
	}
	b.begin(progress.Transfer)
	start := time.Now()
	if err := s.Run(ctx, plan, discard{b.Display.Counters()}); err != nil {
		return 0, err
	}
	seconds := time.Since(start).Seconds()
	b.Display.Infof("fetching and checking without writing took %.2f s", seconds)
	return seconds, nil
}

type discard struct{ counters *progress.Counters }

func (d discard) Put(_ uint32, data []byte) error {
	d.counters.BytesDone.Add(uint64(len(data)))
	return nil
}

func (discard) Lose(_ uint32, cause error) error { return fmt.Errorf("%w; %s", cause, damageAdvice) }
