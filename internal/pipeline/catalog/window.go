package catalog

import (
	"iter"
	"math"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Window is a stretch of a selection's entries, depth first.
type Window struct {
	// Opened are the directories that begin here, parents first; the first of all is the root.
	// Each has all its Entries, though some may fall in later windows. Of a subdirectory,
	// only Node, Parent and Selected may be read until it is opened.
	Opened []*Dir
	// Closed are the directories that end here, children first; the last of all is the root.
	// They lose their Entries and Listed when the next window is taken.
	Closed []*Dir
	// Last is set if no window follows.
	Last bool

	runs   []run
	future *future // nil in the last window
}

// run is some consecutive entries of a directory.
type run struct {
	dir     *Dir
	entries []Entry
}

// add appends the directory's entry with this number.
func (w *Window) add(dir *Dir, i int) {
	if n := len(w.runs) - 1; n >= 0 && w.runs[n].dir == dir {
		w.runs[n].entries = w.runs[n].entries[:len(w.runs[n].entries)+1]
	} else {
		w.runs = append(w.runs, run{dir, dir.Entries[i : i+1]})
	}
}

func (w *Window) release() {
	for _, dir := range w.Closed {
		dir.release()
	}
}

// Len counts the window's entries.
func (w *Window) Len() (n int) {
	for _, r := range w.runs {
		n += len(r.entries)
	}
	return n
}

// All yields the window's entries with their parents, a directory before its content. The root is no entry.
func (w *Window) All() iter.Seq2[*Dir, Entry] {
	return func(yield func(*Dir, Entry) bool) {
		for _, r := range w.runs {
			for _, entry := range r.entries {
				if !yield(r.dir, entry) {
					return
				}
			}
		}
	}
}

// Content returns the chunks of the window's files in order, leaving out the files that are unindexed.
func (w *Window) Content() (blobs []repoadapter.Blob) {
	for _, entry := range w.All() {
		blobs = append(blobs, entry.Content()...)
	}
	return blobs
}

// Content is nil unless the entry is a file, and the index has all its chunks.
func (e Entry) Content() []repoadapter.Blob {
	if e.Node.Type != repoadapter.File || e.Node.Extra.Missing != nil {
		return nil
	}
	return e.Node.Content
}

// NeededLater tells whether a later window refers to a chunk. Before the last window it also says so of
// a chunk with 255 references or more. It is safe for concurrent use, until the next window is taken.
func (w *Window) NeededLater(blob repoadapter.Blob) bool {
	return w.future != nil && w.future.passed.Get(blob) < w.future.total.Get(blob)
}

// future counts each chunk's references, in a byte for all of them and a byte for those in the windows so far.
type future struct {
	total, passed *scratch.Table[repoadapter.Blob, uint8]
}

func newFuture(space *scratch.Space) future {
	return future{scratch.NewTable[repoadapter.Blob, uint8](space), scratch.NewTable[repoadapter.Blob, uint8](space)}
}

func (f *future) expect(entries []Entry) { countUpTo(math.MaxUint8, f.total, entries) }

func (f *future) pass(w *Window) {
	for _, r := range w.runs {
		countUpTo(math.MaxUint8-1, f.passed, r.entries)
	}
}

func countUpTo(most uint8, counts *scratch.Table[repoadapter.Blob, uint8], entries []Entry) {
	for _, entry := range entries {
		for _, blob := range entry.Content() {
			if n := counts.Get(blob); n < most {
				counts.Set(blob, n+1)
			}
		}
	}
}
