// Package bench races restic-rush against restic on a user's own repository.
//
// Study looks at the snapshot through an open session, and fetches it without
// writing. Race then runs the programs in turn, each as a child process that
// restores into the scratch directory, and compares every output with the first.
package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/cli/handover"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
)

// Cache is the state of the programs' metadata caches at the start of a run.
type Cache string

// Either way the caches are in the scratch directory, and never the user's.
const (
	Cold Cache = "cold" // empty, as after a disaster
	Warm Cache = "warm" // filled by one untimed run
)

// Options say what to race, and how.
type Options struct {
	Rush, RushVersion string // this program
	Restic            handover.Restic
	Job               Job

	Scratch     string // the directory in which to make our own
	Pairs       int
	Cache       Cache
	Connections int  // for a second restic; 0 for none
	Charts      bool // Study also gathers Report.Access

	Display Display
}

// Display shows how far the work is.
type Display interface {
	progress.Reporter
	Infof(format string, args ...any)
	// Announce shows a line even where Infof does not.
	Announce(line string)
}

// Bench is one comparison. It must be closed.
type Bench struct {
	Options
	dir        string
	spec       string // the snapshot's full ID, and the subfolder
	contenders []*contender
	reference  trial.Reference
	report     Report
}

// New makes the scratch directory.
func New(o Options) (*Bench, error) {
	dir, err := os.MkdirTemp(o.Scratch, "restic-rush-bench-")
	if err != nil {
		return nil, fmt.Errorf("no scratch space: %w; name a writable directory with --scratch", err)
	}
	return &Bench{Options: o, dir: dir, reference: trial.Reference{File: filepath.Join(dir, "reference")}, report: Report{
		Version: reportVersion, Pairs: o.Pairs, Cache: o.Cache,
		Machine: Machine{runtime.GOOS + "/" + runtime.GOARCH, machine.Cores()},
	}}, nil
}

// Close removes the scratch directory.
func (b *Bench) Close() error {
	if err := trial.Remove(b.dir); err != nil {
		return fmt.Errorf("please remove %s yourself: %w", b.dir, err)
	}
	return nil
}

// restores is how often the snapshot is written.
func (b *Bench) restores() int {
	if b.Cache == Warm {
		return len(b.contenders) * (b.Pairs + 1)
	}
	return len(b.contenders) * b.Pairs
}

// checkRoom refuses a scratch directory that cannot hold one restored copy.
func (b *Bench) checkRoom(free trial.Room) error {
	// A file's last block, its inode, its line in the reference and its share of the caches.
	const perEntry, reserve = 5 << 10, 64 << 20
	subject := &b.report.Subject
	need := subject.Bytes + perEntry*subject.Entries + reserve
	const advice = "name another directory with --scratch, or take a part with snapshot:subfolder"
	switch {
	case free.Bytes < need:
		return fmt.Errorf("a restore needs about %s in %s, which has %s free; %s",
			bytesize.Format(need), filepath.Dir(b.dir), bytesize.Format(free.Bytes), advice)
	case free.Entries < subject.Entries:
		return fmt.Errorf("a restore needs %s in %s, which has %d free; %s", plural.Of(subject.Entries, "inode"), filepath.Dir(b.dir), free.Entries, advice)
	}
	return nil
}

// Race times the programs. The session that Study used should be closed by now.
func (b *Bench) Race(ctx context.Context) (*Report, error) {
	if b.Cache == Warm {
		for _, c := range b.contenders {
			b.Display.Infof("warming the cache of %s", c.Name)
			if _, err := b.restore(ctx, c); err != nil {
				return nil, err
			}
		}
	}
	for round := range b.Pairs {
		for i := range b.contenders {
			// Each program gets its turn at going first.
			c := b.contenders[(round+i)%len(b.contenders)]
			run, err := b.restore(ctx, c)
			if err != nil {
				return nil, err
			}
			c.Runs = append(c.Runs, run)
			b.Display.Infof("round %d of %d: %s took %.2f s", round+1, b.Pairs, c.Name, run.Wall)
		}
	}
	b.report.conclude(b.contenders)
	return &b.report, nil
}

// restore runs a program into an empty target, and checks what it wrote.
func (b *Bench) restore(ctx context.Context, c *contender) (Run, error) {
	target := filepath.Join(b.dir, "target")
	err := trial.Remove(target)
	if b.Cache == Cold {
		err = errors.Join(err, trial.Remove(c.cacheDir))
	}
	if err = errors.Join(err, os.Mkdir(target, 0o700)); err != nil {
		return Run{}, err
	}
	trial.Settle()
	b.begin(progress.Transfer)
	run, err := c.restore(ctx, b.spec, target, b.Display.Counters())
	if err != nil {
		return run, fmt.Errorf("%s failed: %s", c.Name, b.Job.mask(err.Error()))
	}
	b.begin(progress.Verify)
	if err := b.reference.Check(ctx, target); err != nil {
		return run, fmt.Errorf("comparing the output of %s with the first of %s: %w", c.Name, b.contenders[0].Name, err)
	}
	return run, nil
}

func (b *Bench) begin(phase progress.Phase) {
	counters := b.Display.Counters()
	counters.BytesDone.Store(0)
	counters.FilesDone.Store(0)
	counters.BytesTotal.Store(uint64(b.report.Subject.Bytes))
	counters.FilesTotal.Store(uint64(b.report.Subject.Entries))
	b.Display.Phase(phase, 0)
}
