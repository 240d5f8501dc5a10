// Package dump writes a file of a snapshot, or a directory as a tar or zip
// archive, as one stream.
//
//	engine ─▶ feeder ─▶ encoder (plain, tar, zip) ─▶ outlet ─▶ pipe, file or device
//
// The feeder begins the next member as soon as one is complete. So when a chunk
// does not come, the stream ends inside a member, which every reader notices.
package dump

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"golang.org/x/term"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target/bypass"
	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Format is how a directory is written.
type Format int

// The formats.
const (
	Tar Format = iota
	Zip
)

// Options say what to write, and where.
type Options struct {
	Path   string // within the selection
	Format Format
	// Target names a file or device. Without one the stream goes to Stdout.
	Target string
	Stdout *os.File
	// StdoutWriter, if set, is a wrapper through which Stdout is written.
	StdoutWriter io.Writer
	DirectIO     bypass.Mode
}

// carryShare is the part of the memory that keeps chunks from one window to the next.
const carryShare = 4

var errTerminal = errors.New("stdout is the terminal, please redirect output")

// Run writes the stream. After an error it is incomplete, and visibly so.
func Run(ctx context.Context, s *session.Session, from session.Selection, o Options) error {
	node, err := locate(ctx, s, from, o.Path)
	if err != nil {
		return err
	}
	if node.Root.Type == repoadapter.Dir && o.Target == "" && term.IsTerminal(int(o.Stdout.Fd())) {
		return errTerminal
	}
	list, err := listMembers(ctx, s, node, o.Path)
	if err != nil {
		return err
	}
	if o.Target == "" {
		return stream(ctx, s, list, o.Format, newOutlet(ctx, o.Stdout, o.StdoutWriter, o.DirectIO))
	}
	t, err := openTarget(ctx, o.Target, func() error { return s.ConfirmLock(ctx) })
	if err != nil {
		return fmt.Errorf("cannot dump to file: %w", err)
	}
	if err = t.accepts(list); err == nil {
		err = stream(ctx, s, list, o.Format, newOutlet(ctx, t.file, nil, o.DirectIO))
	}
	if err != nil {
		t.discard()
		return err
	}
	return t.commit()
}

// An encoder turns members and their content into a stream.
type encoder interface {
	// begin starts a member, and end follows its content.
	begin(m *member) error
	write(content []byte) error
	end() error
	// finish completes the stream, and abort makes plain that it is not complete. One of them is called.
	finish() error
	abort()
}

func stream(ctx context.Context, s *session.Session, list *listing, format Format, out *outlet) error {
	counters := s.Reporter.Counters()
	counters.FilesTotal.Store(list.count())
	counters.BytesTotal.Store(list.bytes)
	s.Reporter.Phase(progress.Transfer, 0)

	memory := s.Tuning.Memory - outletMemory
	f := &feeder{counters: counters}
	defer s.Count(func(stats *session.Stats) { stats.BytesDirect += out.bypassed() })
	var sink engine.Sink = f
	switch {
	case !list.archive:
		f.encoder, sink = plainEncoder{out}, placed(f, list, out)
	case format == Zip:
		workers := zipWorkers(memory)
		f.encoder, memory = newZipEncoder(out, workers, s.Scratch), memory-int64(workers)*zipWorkerMemory
	default:
		f.encoder = &tarEncoder{out: out}
	}
	err := feed(ctx, s, list, f, sink, memory)
	if err != nil {
		f.abort()
		_ = out.close() // The first error says more.
		return err
	}
	err = f.finish()
	if closeErr := out.close(); err == nil {
		err = closeErr
	}
	return err
}

// feed has the sink take one stretch of members after another.
func feed(ctx context.Context, s *session.Session, list *listing, f *feeder, sink engine.Sink, memory int64) error {
	o := session.PlanOptions{Order: planner.Stream, Memory: max(memory, 1)}
	if list.archive && list.selected.Windowed() {
		share := o.Memory / carryShare
		o.Carry, o.Memory = session.NewCarry(share, list.selected.NeededLater), o.Memory-share
		if err := s.ThawAhead(ctx, list.selected.Chunks); err != nil {
			return err
		}
	}
	for stretch, err := range list.stretches(ctx, f.counters) {
		if err != nil {
			return err
		}
		f.members = stretch.members
		if err := f.advance(); err != nil {
			return err
		}
		if err := s.Transfer(ctx, stretch.content, o, sink); err != nil {
			return err
		} else if o.Carry != nil {
			o.Carry.Sweep()
		}
	}
	return nil
}

// plainEncoder writes the content of one file.
type plainEncoder struct{ out io.Writer }

func (e plainEncoder) write(content []byte) error {
	_, err := e.out.Write(content)
	return err
}

func (plainEncoder) begin(*member) error { return nil }
func (plainEncoder) end() error          { return nil }
func (plainEncoder) finish() error       { return nil }
func (plainEncoder) abort()              {}
