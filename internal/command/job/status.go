package job

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
)

// Status is the state of a job's latest round. docs/json.md explains the fields.
type Status struct {
	Version  int    `json:"version"`
	Command  string `json:"command"`
	Snapshot string `json:"snapshot_id"`
	Round    int    `json:"round"`
	// Complete means finished without errors.
	Complete bool          `json:"job_complete"`
	Finished time.Time     `json:"finished,omitzero"`
	Shards   []ShardStatus `json:"shards"`
}

// ShardStatus is one shard's state.
type ShardStatus struct {
	Shard    int       `json:"shard"`
	State    State     `json:"state"`
	Since    time.Time `json:"since,omitzero"`
	Attempts int       `json:"attempts"`
	Errors   int       `json:"errors"`
	Files    uint64    `json:"files"`
	Bytes    uint64    `json:"bytes"`
}

// Inspect reads a job directory, and changes nothing.
func Inspect(path string) (*Status, error) {
	d := directory(path)
	last, err := d.lastFinish()
	if err != nil {
		return nil, err
	}
	terms, found, err := d.terms()
	if err != nil {
		return nil, err
	} else if !found {
		return nil, fmt.Errorf("%s holds no job; no shard has started yet, or this is not its --job-dir", path)
	}
	s := &Status{Version: formatVersion, Command: terms.Command, Snapshot: terms.Snapshot, Round: max(last.Round, 1)}
	records := make([]record, terms.Shards)
	for i := range records {
		if records[i], err = d.record(i + 1); err != nil {
			return nil, err
		}
		s.Round = max(s.Round, records[i].Round)
	}
	if last.Round == s.Round {
		if i := slices.IndexFunc(records, func(r record) bool { return !r.endedIn(last.Round) }); i >= 0 {
			return nil, d.damaged(finishedFile, fmt.Errorf("shard %d has not ended in its round", i+1))
		}
		s.Complete, s.Finished = last.Errors == 0, last.Time
	}
	for i, r := range records {
		if err := s.add(d, i+1, r); err != nil {
			return nil, err
		}
	}
	return s, nil
}

func (s *Status) add(d directory, number int, r record) error {
	if r.Round != s.Round {
		r = record{State: NotStarted}
	} else if !s.Finished.IsZero() {
		r.State = Ended
	} else if r.State != Ended {
		if alive, err := d.held(shardLock(number)); err != nil {
			return fmt.Errorf("cannot tell whether shard %d is running: %w", number, err)
		} else if !alive {
			r.State = Stopped
		}
	}
	s.Shards = append(s.Shards, ShardStatus{number, r.State, r.Time, r.Attempt, r.Errors, r.Files, r.Bytes})
	return nil
}

// Verdict says in one line whether the job is complete, and what it lacks.
func (s *Status) Verdict() string {
	if s.Complete {
		return "the job is complete"
	} else if !s.Finished.IsZero() {
		return "the job has ended with errors"
	}
	var active, due []int
	for _, shard := range s.Shards {
		if shard.State == Running || shard.State == Finishing {
			active = append(active, shard.Shard)
		} else if shard.State != Ended || shard.Errors > 0 {
			due = append(due, shard.Shard)
		}
	}
	verdict := "the job is not complete"
	if active != nil {
		verdict += "; running: " + ranges(active)
	}
	if due != nil {
		verdict += "; to be run: " + ranges(due)
	} else if active == nil {
		verdict += "; run any shard again to finish it"
	}
	return verdict
}

// ranges writes sorted numbers like 1-3,7.
func ranges(numbers []int) string {
	var parts []string
	for len(numbers) > 0 {
		n, part := 1, strconv.Itoa(numbers[0])
		for n < len(numbers) && numbers[n] == numbers[0]+n {
			n++
		}
		if n > 1 {
			part += "-" + strconv.Itoa(numbers[n-1])
		}
		parts, numbers = append(parts, part), numbers[n:]
	}
	return strings.Join(parts, ",")
}

// Text is for people. It leaves out the Verdict.
func (s *Status) Text() string {
	var text strings.Builder
	text.WriteString(ui.Escape(fmt.Sprintf("%s of snapshot %s in %s", s.Command, short(s.Snapshot), plural.Of(len(s.Shards), "shard"))))
	if s.Round > 1 {
		fmt.Fprintf(&text, ", finished before and now in round %d", s.Round)
	}
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprint(table, "\nshard\tstate\tsince\tattempts\tfiles\tsize\terrors\n")
	for _, shard := range s.Shards {
		since, result := "-", "-\t-\t-"
		if shard.State != NotStarted {
			since = shard.Since.Local().Format(time.DateTime)
		}
		if shard.State == Ended || shard.State == Finishing {
			result = fmt.Sprintf("%d\t%s\t%d", shard.Files, bytesize.Format(shard.Bytes), shard.Errors)
		}
		_, _ = fmt.Fprintf(table, "%d\t%s\t%s\t%d\t%s\n", shard.Shard, shard.State, since, shard.Attempts, result)
	}
	_ = table.Flush() // A strings.Builder cannot fail.
	return text.String()
}
