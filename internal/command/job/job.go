// Package job is the directory in which the shards of one restore or drill meet. docs/formats.md gives its format.
//
// The first shard pins the terms and the cut. Each then works under a shared lock, and leaves a
// record. One that finds all records ended takes the lock exclusively, and finishes the job. Records
// count for one round only: a shard that comes to a finished job begins the next, in which all must work again.
//
// It uses only what holds on NFS: files that are replaced whole by renaming, and locks, which end with their holder.
package job

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"syscall"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/atomicfile"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
)

const (
	formatVersion = 1

	termsFile    = "job.json"
	cutFile      = "cut.json"
	finishedFile = "finished.json"

	pinLock  = "pin.lock"
	workLock = "work.lock"
)

func recordFile(number int) string { return fmt.Sprintf("shard-%d.json", number) }
func shardLock(number int) string  { return fmt.Sprintf("shard-%d.lock", number) }

// State is how far a shard has come.
type State string

// Only Running, Finishing and Ended are stored. The rest is what a reader makes of them.
const (
	NotStarted State = "not started"
	Running    State = "running"
	Stopped    State = "stopped"
	Ended      State = "ended"
	Finishing  State = "finishing"
)

// Outcome is what a shard has to say of its part.
type Outcome struct {
	Errors int    `json:"errors"`
	Files  uint64 `json:"files"`
	Bytes  uint64 `json:"bytes"`
	// Handover comes from Pack.
	Handover []byte `json:"handover,omitempty"`
}

// record is written by its shard alone.
type record struct {
	Round   int       `json:"round"`
	Attempt int       `json:"attempt"`
	State   State     `json:"state"`
	Time    time.Time `json:"time"`
	Outcome
}

func (r record) endedIn(round int) bool { return r.Round == round && r.State != Running }

// finish closes a round.
type finish struct {
	Round  int       `json:"round"`
	Time   time.Time `json:"time"`
	Errors int       `json:"errors"`
}

type pinnedCut struct {
	Selection string `json:"selection"`
	Cut       []byte `json:"cut"`
}

// directory is the path of a job directory.
type directory string

func (d directory) path(name string) string { return filepath.Join(string(d), name) }

// refresh has an NFS client ask the server what the directory holds, as it does on opening it.
func (d directory) refresh() error {
	f, err := os.Open(string(d))
	if err != nil {
		return fmt.Errorf("cannot open the job directory: %w", err)
	}
	return f.Close()
}

// read gives the zero value for a file that is not there.
func read[T Terms | record | finish | pinnedCut](d directory, name string) (value T, found bool, err error) {
	data, err := os.ReadFile(d.path(name))
	if errors.Is(err, syscall.ESTALE) { // Another machine has just replaced it.
		data, err = os.ReadFile(d.path(name))
	}
	if errors.Is(err, fs.ErrNotExist) {
		return value, false, nil
	} else if err != nil {
		return value, false, fmt.Errorf("cannot read the job directory: %w", err)
	} else if err := json.Unmarshal(data, &value); err != nil {
		return value, false, d.damaged(name, err)
	}
	return value, true, nil
}

func write[T Terms | record | finish | pinnedCut](d directory, name string, value T) error {
	data, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return atomicfile.Write(d.path(name), append(data, '\n'))
}

const startAnew = "run all shards with a new --job-dir"

func (d directory) damaged(name string, cause error) error {
	return fmt.Errorf("%s is damaged, or no part of a job: %w; %s", d.path(name), cause, startAnew)
}

func (d directory) terms() (Terms, bool, error) {
	t, found, err := read[Terms](d, termsFile)
	switch {
	case t.Version > formatVersion:
		err = fmt.Errorf("the job in %s has format %d, and this restic-rush knows only %d; use the same release on every machine", d, t.Version, formatVersion)
	case found && (t.Version < 1 || t.Shards < 1 || t.Shards > shard.MaxCount || t.Snapshot == ""):
		err = d.damaged(termsFile, errors.New("it lacks the version, the shards or the snapshot"))
	}
	return t, found, err
}

func (d directory) record(number int) (record, error) {
	r, found, err := read[record](d, recordFile(number))
	if found && r.State != Running && r.State != Ended && r.State != Finishing {
		err = d.damaged(recordFile(number), fmt.Errorf("there is no state %q", r.State))
	}
	return r, err
}

// lastFinish has round 0 if there was none.
func (d directory) lastFinish() (finish, error) {
	if err := d.refresh(); err != nil {
		return finish{}, err
	}
	f, found, err := read[finish](d, finishedFile)
	if found && f.Round < 1 {
		err = d.damaged(finishedFile, errors.New("it lacks the round"))
	}
	return f, err
}
