package catalog

import (
	"context"
	"iter"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// Selection is the selected part of a snapshot, counted as a whole and handed out in windows.
type Selection struct {
	Problems []Problem // sorted by path
	Totals   Totals
	// Dropped counts the entries that stripping leaves without a name.
	Dropped int
	// Unindexed counts the files with content that the index lacks. Their nodes have Extra.Missing.
	Unindexed int

	only *Window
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

// Window is a stretch of a selection's entries, depth first.
type Window struct {
	// Opened are the directories that begin here, parents first; the first of all is the root.
	// Each has all its Entries, though some may fall in later windows. A subdirectory is empty until it is opened.
	Opened []*Dir
	// Closed are the directories that end here, children first; the last of all is the root.
	Closed []*Dir
	// Last is set if no window follows.
	Last bool
}

// All yields the window's entries with their parents, a directory before its content. The root is no entry.
func (w *Window) All() iter.Seq2[*Dir, Entry] { return w.Opened[0].All() }

// NeededLater tells whether a later window refers to a chunk.
func (w *Window) NeededLater(repoadapter.Blob) bool { return false }

// Select counts what the options select below root.
func Select(ctx context.Context, ix *repoadapter.Index, trees *repoadapter.Trees, root *repoadapter.Node, o Options) (*Selection, error) {
	c, err := Walk(ctx, trees, root, o)
	if err != nil {
		return nil, err
	}
	s := &Selection{Dropped: c.Strip(o.Strip), only: &Window{Last: true}}
	s.Problems = c.Problems
	s.add(ix, c.Root)
	return s, nil
}

func (s *Selection) add(ix *repoadapter.Index, dir *Dir) {
	s.only.Opened = append(s.only.Opened, dir)
	if s.Totals.Dirs++; dir.Selected {
		s.Totals.SelectedDirs++
	}
	for _, entry := range dir.Entries {
		switch node := entry.Node; {
		case entry.Dir != nil:
			s.add(ix, entry.Dir)
		case node.Type == repoadapter.Symlink:
			s.Totals.Symlinks++
		case node.Type != repoadapter.File:
			s.Totals.Specials++
		case node.Extra.Missing != nil:
			s.Totals.Files++
			s.Unindexed++
		default:
			s.Totals.Files++
			s.Totals.Chunks += uint64(len(node.Content))
			for _, blob := range node.Content {
				s.Totals.Bytes += uint64(ix.Locate(blob).Size)
			}
		}
	}
	s.only.Closed = append(s.only.Closed, dir)
}

// Windows yields the selection in the snapshot's order, and may be called again. An error ends it.
// A closed directory must not be asked for its Entries or Listed once the next window is taken.
func (s *Selection) Windows(context.Context) iter.Seq2[*Window, error] {
	return func(yield func(*Window, error) bool) { yield(s.only, nil) }
}

// NeededLater tells whether a window after the one that was yielded last refers to a chunk.
func (s *Selection) NeededLater(blob repoadapter.Blob) bool { return s.only.NeededLater(blob) }
