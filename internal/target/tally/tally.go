//go:build unix

// Package tally keeps count of what became of each item, and tells the errors that end a restore from those of one item.
package tally

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// ErrNotDurable is wrapped when a sync fails. Nobody can then tell which file was hit.
var ErrNotDurable = errors.New("the target's disk has not kept what was written to it")

// Tally is safe for concurrent use.
type Tally struct {
	*progress.Counters
	Reporter progress.Reporter

	errors atomic.Int64
	lost   atomic.Bool
}

// New counts for a Reporter.
func New(r progress.Reporter) *Tally { return &Tally{Counters: r.Counters(), Reporter: r} }

// Errors counts the items that are not as asked.
func (t *Tally) Errors() int { return int(t.errors.Load()) }

// Lost tells whether the repository could not give some part of the selection.
func (t *Tally) Lost() bool { return t.lost.Load() }

// Lose notes that it could not.
func (t *Tally) Lose() { t.lost.Store(true) }

// Report tells of an item that is not as asked.
func (t *Tally) Report(path string, err error) {
	if repoadapter.IsDamage(err) {
		t.Lose()
	}
	t.errors.Add(1)
	t.Reporter.Error(path, err)
}

// Fail reports an error about one item, if there is one, and returns an error that would hit every other item too.
func (t *Tally) Fail(d *place.Dir, name string, err error) error {
	if err == nil {
		return nil
	} else if StopsEverything(err) {
		return fmt.Errorf("%s: %w", d.Join(name), err)
	}
	t.Report(d.Join(name), err)
	return nil
}

// StopsEverything tells whether there is no use in trying the next item.
func StopsEverything(err error) bool {
	for _, cause := range []error{unix.EMFILE, unix.ENFILE, ErrNotDurable, repoadapter.ErrLocked, context.Canceled} {
		if errors.Is(err, cause) {
			return true
		}
	}
	return IsFull(err)
}

// IsFull tells whether the target has run out of room.
func IsFull(err error) bool { return errors.Is(err, unix.ENOSPC) || errors.Is(err, unix.EDQUOT) }

// Done counts an item that has been restored.
func (t *Tally) Done(action progress.Action, d *place.Dir, name string, size int64) {
	t.FilesDone.Add(1)
	t.item(action, d, name, size)
}

// Skipped counts an item whose content was left as it is.
func (t *Tally) Skipped(d *place.Dir, name string, size int64) {
	t.FilesSkipped.Add(1)
	t.BytesSkipped.Add(uint64(size))
	t.item(progress.Unchanged, d, name, size)
}

func (t *Tally) item(action progress.Action, d *place.Dir, name string, size int64) {
	if t.Reporter.WantsItems() {
		t.Reporter.Item(action, d.Join(name), uint64(size))
	}
}
