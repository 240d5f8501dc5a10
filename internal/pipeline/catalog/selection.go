package catalog

import (
	"context"
	"fmt"
	"iter"
	"math"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Options say what to select.
type Options struct {
	Filter *filter.Filter // nil selects everything
	Strip  int            // leading components to remove from every path
	// Frugal has the Source spend requests to save bytes, for runs that may need little else from the repository.
	Frugal bool
}

// Source is where trees come from, and what may be spent on them.
type Source struct {
	Index *repoadapter.Index
	// Trees opens a loader for one pass.
	Trees    func(context.Context) *repoadapter.Trees
	Scratch  *scratch.Space
	Window   int64          // about the bytes that a window and the work on it take; it has at least one entry
	Parallel int            // trees asked for at once
	Seen     *atomic.Uint64 // counts the entries met
}

// Selection is the selected part of a snapshot, counted as a whole and handed out in windows.
type Selection struct {
	Problems []Problem // those of the snapshot sorted by path, then those of stripping
	// Dropped counts the entries that stripping leaves without a name.
	Dropped int
	tally

	source   Source
	options  Options
	root     *repoadapter.Node
	marks    *scratch.Table[repoadapter.Blob, treeMarks]
	slots    int             // of the index, before the census
	unlisted map[string]bool // by path in the snapshot
	future   future
	only     *Window // if all fits one
	current  *Window
}

// Totals count what the windows hold.
type Totals struct {
	Dirs         uint64 // with the root, and those that only lead to something selected
	SelectedDirs uint64
	Files        uint64 // regular ones, each name of a hard link included
	Symlinks     uint64
	Specials     uint64
	// Chunks and Bytes are the content of the files, without those that are unindexed.
	Chunks, Bytes uint64
}

// Entries counts all that the windows yield.
func (t Totals) Entries() uint64 { return t.Dirs - 1 + t.Files + t.Symlinks + t.Specials }

type tally struct {
	Totals Totals
	// Unindexed counts the files with content that the index lacks. Their nodes have Extra.Missing.
	Unindexed int
}

func (t *tally) add(ix *repoadapter.Index, entry Entry) {
	switch node := entry.Node; {
	case entry.Dir != nil:
		if t.Totals.Dirs++; entry.Dir.Selected {
			t.Totals.SelectedDirs++
		}
	case node.Type == repoadapter.Symlink:
		t.Totals.Symlinks++
	case node.Type != repoadapter.File:
		t.Totals.Specials++
	default:
		if t.Totals.Files++; node.Extra.Missing != nil {
			t.Unindexed++
		}
		for _, blob := range entry.Content() {
			t.Totals.Chunks++
			t.Totals.Bytes += uint64(ix.Locate(blob).Size)
		}
	}
}

func (t *tally) merge(other *tally) {
	sum, more := &t.Totals, &other.Totals
	sum.Dirs, sum.SelectedDirs = sum.Dirs+more.Dirs, sum.SelectedDirs+more.SelectedDirs
	sum.Files, sum.Symlinks, sum.Specials = sum.Files+more.Files, sum.Symlinks+more.Symlinks, sum.Specials+more.Specials
	sum.Chunks, sum.Bytes, t.Unindexed = sum.Chunks+more.Chunks, sum.Bytes+more.Bytes, t.Unindexed+other.Unindexed
}

// Select counts what the options select below root. It loads only the trees that may hold some of it.
func Select(ctx context.Context, from Source, root *repoadapter.Node, o Options) (*Selection, error) {
	s := &Selection{
		source: from, options: o, root: root, slots: from.Index.Len(), unlisted: map[string]bool{},
		marks: scratch.NewTable[repoadapter.Blob, treeMarks](from.Scratch), future: newFuture(from.Scratch),
	}
	top, err := s.takeCensus(ctx)
	if err == nil && top != nil {
		err = s.cutWhole(ctx, top)
	} else if err == nil && o.Strip > 0 {
		err = s.recount(ctx)
	}
	if err != nil {
		return nil, err
	}
	return s, nil
}

// cutWhole makes the one window from the listings of the census.
func (s *Selection) cutWhole(ctx context.Context, top *Dir) error {
	c := &cutter{Selection: s, limit: math.MaxInt64}
	err := c.run(ctx, top, func(w *Window) error {
		s.only = w
		return nil
	})
	if err == nil && s.options.Strip > 0 {
		s.restart()
		s.count(s.only)
		s.Dropped, s.Problems = c.dropped, append(s.Problems, c.collisions...)
	}
	return err
}

// recount takes a pass of its own, since what stripping merges and drops depends on the order.
func (s *Selection) recount(ctx context.Context) error {
	s.restart()
	c, err := s.cut(ctx, s.source.Window, func(w *Window) error {
		s.count(w)
		for _, r := range w.runs {
			s.future.expect(r.entries)
		}
		w.release()
		return nil
	})
	s.Dropped, s.Problems = c.dropped, append(s.Problems, c.collisions...)
	return err
}

func (s *Selection) restart() {
	s.tally = tally{Totals: Totals{Dirs: 1}}
	s.future.total.Clear()
}

func (s *Selection) count(w *Window) {
	for _, entry := range w.All() {
		s.add(s.source.Index, entry)
	}
}

// cut reads the trees again.
func (s *Selection) cut(ctx context.Context, limit int64, emit func(*Window) error) (*cutter, error) {
	c := &cutter{Selection: s, trees: s.source.Trees(ctx), limit: limit}
	defer c.trees.Close()
	return c, c.run(ctx, &Dir{Node: s.root}, emit)
}

// Windows yields the selection in the snapshot's order; an error ends it. Passes may follow
// one another, but not overlap. Unless there is only one window, each has its own Dirs and Nodes.
func (s *Selection) Windows(ctx context.Context) iter.Seq2[*Window, error] {
	return func(yield func(*Window, error) bool) {
		if s.only != nil {
			yield(s.only, nil)
			return
		}
		ctx, cancel := context.WithCancel(ctx)
		ahead := make(chan *Window)
		var err error
		go func() {
			defer close(ahead)
			_, err = s.cut(ctx, s.source.Window, func(w *Window) error {
				ahead <- w
				return ctx.Err()
			})
		}()
		defer func() {
			cancel()
			for range ahead { //nolint:revive // The cutter must have ended before its trees and tables do.
			}
			s.current = nil
		}()
		s.future.passed.Clear()
		entries := 0
		for w := range ahead {
			if entries += w.Len(); w.Last && uint64(entries) != s.Totals.Entries() {
				yield(nil, fmt.Errorf("the snapshot gave %d entries, and then %d; run the command again with --no-cache", s.Totals.Entries(), entries))
				return
			}
			if s.current = w; !w.Last {
				w.future = &s.future
				s.future.pass(w)
			}
			if !yield(w, nil) || w.Last {
				return
			}
			w.release()
		}
		yield(nil, err)
	}
}

// previewWindow adds little to the memory of the pass that is under way.
const previewWindow = 4 << 20

// Preview makes a pass of its own from the start, and may do so while a window is being worked on.
// Its windows know nothing of later ones.
func (s *Selection) Preview(ctx context.Context, visit func(*Window) error) error {
	_, err := s.cut(ctx, min(s.source.Window, previewWindow), func(w *Window) error {
		defer w.release()
		return visit(w)
	})
	return err
}

// Each makes a pass, and visits every entry with its parent.
func (s *Selection) Each(ctx context.Context, visit func(*Dir, Entry)) error {
	for w, err := range s.Windows(ctx) {
		if err != nil {
			return err
		}
		for dir, entry := range w.All() {
			visit(dir, entry)
		}
	}
	return nil
}

// Windowed tells whether there is more to the selection than is held in memory.
func (s *Selection) Windowed() bool { return s.only == nil }

// Chunks yields each chunk of a Windowed selection once, in no useful order. It reads no tree.
func (s *Selection) Chunks(yield func(repoadapter.Blob) bool) {
	for blob := range repoadapter.Blob(s.source.Index.Len()) {
		if s.future.total.Get(blob) > 0 && !yield(blob) {
			return
		}
	}
}

// More tells whether a window is being worked on that is not the last.
func (s *Selection) More() bool { return s.current != nil && !s.current.Last }

// NeededLater asks the window that is being worked on.
func (s *Selection) NeededLater(blob repoadapter.Blob) bool {
	return s.current != nil && s.current.NeededLater(blob)
}
