package job

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/gofrs/flock"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Application is what a shard brings to a job.
type Application struct {
	Dir string
	ID  shard.ID
	// Terms lack the version, the shards and the snapshot.
	Terms Terms
	// Resolve gives the ID of the snapshot that was asked for. It is not called if the job already says which.
	Resolve func() (string, error)
	Warn    func(string)
}

// Member is a shard's place in a job. It must be closed.
type Member struct {
	ID       shard.ID
	Snapshot string
	// Overtaken is set if its part was done, and another shard finished the job while it waited. Nothing is left to do.
	Overtaken bool

	dir       directory
	warn      func(string)
	own, work *flock.Flock
	record    record
}

// Join pins the terms or agrees to them, and records that the shard is running. It waits
// while the same shard runs elsewhere, and while the job is being finished.
func Join(ctx context.Context, a Application) (*Member, error) {
	if err := os.MkdirAll(a.Dir, 0o777); err != nil {
		return nil, fmt.Errorf("cannot create the job directory: %w", err)
	}
	d := directory(a.Dir)
	m := &Member{ID: a.ID, dir: d, warn: a.Warn, own: d.lock(shardLock(a.ID.Number)), work: d.lock(workLock)}
	before, err := d.lastFinish()
	if err != nil {
		return nil, err
	}
	if m.Snapshot, err = m.agree(ctx, a, before); err != nil {
		return nil, err
	}
	if err := m.start(ctx, before); err != nil {
		return nil, errors.Join(err, m.Close())
	}
	return m, nil
}

func (m *Member) agree(ctx context.Context, a Application, last finish) (snapshot string, err error) {
	own := a.Terms
	own.Version, own.Shards = formatVersion, a.ID.Count
	// Once the job has been finished, "latest" must not quietly mean what it meant then.
	follows := func(pinned Terms) bool { return own.Request != "" && pinned.Request == own.Request && last.Round == 0 }
	pinned, found, err := m.dir.terms()
	if err == nil && (!found || !follows(pinned)) {
		own.Snapshot, err = a.Resolve()
	}
	if err == nil && !found {
		err = m.pinning(ctx, func() (err error) {
			if pinned, found, err = m.dir.terms(); found || err != nil {
				return err
			}
			pinned = own
			return m.pinTerms(own)
		})
	}
	if err != nil {
		return "", err
	}
	if follows(pinned) {
		own.Snapshot = pinned.Snapshot
	}
	differences := strings.Join(pinned.differences(own), "; ")
	if differences != "" && last.Round > 0 {
		return "", fmt.Errorf("%s belongs to a job that has been finished, and %s; %s", m.dir, differences, startAnew)
	} else if differences != "" {
		return "", fmt.Errorf("this shard disagrees with the job in %s: %s; give every shard the same arguments, or %s", m.dir, differences, startAnew)
	}
	return pinned.Snapshot, nil
}

// pinTerms refuses a directory that has lost its terms, since what else it holds could be taken for work on the new ones.
func (m *Member) pinTerms(terms Terms) error {
	entries, err := os.ReadDir(string(m.dir))
	if err != nil {
		return err
	}
	for _, entry := range entries {
		if name := entry.Name(); name == cutFile || name == finishedFile || strings.HasPrefix(name, "shard-") && strings.HasSuffix(name, ".json") {
			return fmt.Errorf("%s holds %s but no %s; %s", m.dir, name, termsFile, startAnew)
		}
	}
	return write(m.dir, termsFile, terms)
}

func (m *Member) await(ctx context.Context, try func() (bool, error), what string) error {
	return poll(ctx, func() (bool, error) { return tryLock(try) }, func() { m.warn("waiting, because " + what) })
}

// pinning runs work while no other shard pins anything.
func (m *Member) pinning(ctx context.Context, work func() error) error {
	lock := m.dir.lock(pinLock)
	if err := m.await(ctx, lock.TryLock, "another shard is setting up the job"); err != nil {
		return err
	}
	err := m.dir.refresh()
	if err == nil {
		err = work()
	}
	return errors.Join(err, lock.Unlock())
}

func (m *Member) start(ctx context.Context, before finish) error {
	if err := m.await(ctx, m.own.TryLock, fmt.Sprintf("shard %s is already running", m.ID)); err != nil {
		return err
	}
	if err := m.await(ctx, m.work.TryRLock, "another shard is finishing the job"); err != nil {
		return err
	}
	last, err := m.dir.lastFinish()
	if err != nil {
		return err
	}
	if m.Overtaken = last.Round > before.Round && last.Errors == 0; m.Overtaken {
		return nil
	}
	previous, err := m.dir.record(m.ID.Number)
	if err != nil {
		return err
	}
	m.record = record{Round: last.Round + 1, Attempt: 1}
	if previous.Round == m.record.Round {
		m.record.Attempt += previous.Attempt
	} else if last.Round > 0 {
		m.warn(fmt.Sprintf("the job in %s was finished on %s; it now runs anew, and is complete only after another run of its %s",
			m.dir, last.Time.Local().Format(time.DateTime), plural.Of(m.ID.Count, "shard")))
	}
	return m.note(Running)
}

func (m *Member) note(state State) error {
	m.record.State, m.record.Time = state, now()
	return write(m.dir, recordFile(m.ID.Number), m.record)
}

func now() time.Time { return time.Now().UTC().Truncate(time.Second) }

// Cut returns the job's cut, which divide makes if there is none yet. The selection is a
// Digest of what this shard finds in the snapshot, since a cut fits only the same entries.
func (m *Member) Cut(ctx context.Context, selection string, divide func() (*shard.Cut, error)) (*shard.Cut, error) {
	pinned, found, err := read[pinnedCut](m.dir, cutFile)
	if err == nil && !found {
		pinned, err = m.pinCut(ctx, selection, divide)
	}
	if err != nil {
		return nil, err
	} else if pinned.Selection != selection {
		return nil, fmt.Errorf("this shard can read other directories of the snapshot than the one that cut the job could, "+
			"so the repository has been damaged or repaired in between; run this shard again, or %s", startAnew)
	}
	cut := new(shard.Cut)
	if err := cut.UnmarshalBinary(pinned.Cut); err != nil {
		return nil, m.dir.damaged(cutFile, err)
	} else if cut.Count() != m.ID.Count {
		return nil, m.dir.damaged(cutFile, fmt.Errorf("it is for %s", plural.Of(cut.Count(), "shard")))
	}
	return cut, nil
}

func (m *Member) pinCut(ctx context.Context, selection string, divide func() (*shard.Cut, error)) (pinned pinnedCut, err error) {
	cut, err := divide()
	if err != nil {
		return pinned, err
	}
	err = m.pinning(ctx, func() (err error) {
		var found bool
		if pinned, found, err = read[pinnedCut](m.dir, cutFile); found || err != nil {
			return err
		}
		pinned.Selection = selection
		if pinned.Cut, err = cut.MarshalBinary(); err != nil {
			return err
		}
		return write(m.dir, cutFile, pinned)
	})
	return pinned, err
}

// Turn is what is left once a shard's part has ended. At most one field is set.
type Turn struct {
	// Outcomes has every shard's, in order, if it falls to this one to finish the job.
	Outcomes []Outcome
	// Complete is set if another shard has finished the job, without errors.
	Complete bool
	// AloneAgain is set if the job was finished before, and no other shard is at work on it now.
	AloneAgain bool
}

// End records the outcome, which the caller has made durable. If that was the last, it waits until
// it may finish the job or another shard has. After a turn
// with Outcomes or AloneAgain, nobody else works on the job until Close.
func (m *Member) End(ctx context.Context, outcome Outcome) (turn Turn, err error) {
	m.record.Outcome = outcome
	if err := errors.Join(m.note(Ended), m.work.Unlock()); err != nil {
		return Turn{}, err
	}
	err = poll(ctx, func() (done bool, err error) {
		alone, err := tryLock(m.work.TryLock)
		if err != nil {
			return false, err
		}
		turn, err = m.look(alone)
		return alone || turn.Outcomes == nil, err
	}, func() {})
	if err != nil || turn.AloneAgain {
		return turn, err
	} else if turn.Outcomes == nil {
		return turn, m.work.Unlock()
	}
	return turn, m.note(Finishing)
}

func (m *Member) look(alone bool) (Turn, error) {
	last, err := m.dir.lastFinish()
	if err != nil || last.Round >= m.record.Round {
		return Turn{Complete: err == nil && last.Errors == 0}, err
	}
	outcomes := make([]Outcome, m.ID.Count)
	for i := range outcomes {
		r, err := m.dir.record(i + 1)
		if err != nil || !r.endedIn(m.record.Round) {
			return Turn{AloneAgain: err == nil && alone && last.Round > 0}, err
		}
		outcomes[i] = r.Outcome
	}
	return Turn{Outcomes: outcomes}, nil
}

// ExplainMissing adds the cause to the error of a search for one of the job's snapshots.
func (m *Member) ExplainMissing(snapshot string, err error) error {
	if !errors.Is(err, repoadapter.ErrNoSnapshot) {
		return err
	}
	return fmt.Errorf("%w: the job in %s is of snapshot %s, which has since been forgotten, retagged or rewritten; "+
		"%s, and another snapshot or one of the folders that `restic-rush plan lost` lists", repoadapter.ErrNoSnapshot, m.dir, short(snapshot), startAnew)
}

// Dir is the job directory.
func (m *Member) Dir() string { return string(m.dir) }

// Finishing tells whether End has left it to this shard to finish the job.
func (m *Member) Finishing() bool { return m.record.State == Finishing }

// Finish closes the round, so that no record of it counts again. It is for the shard that is Finishing.
func (m *Member) Finish(errorCount int) error {
	return write(m.dir, finishedFile, finish{m.record.Round, now(), errorCount})
}

// LeaveUnfinished keeps the round open after a finishing that could not complete the job. The count is all of this shard's errors.
func (m *Member) LeaveUnfinished(errorCount int) error {
	m.record.Errors = errorCount
	return m.note(Ended)
}

// Close lets others go on.
func (m *Member) Close() error { return errors.Join(m.work.Unlock(), m.own.Unlock()) }
