// Package journal is the recovery log: which chunks of which files an
// unfinished restore has made durable.
//
// A claim is written only after the sync that covers it, and holds only while
// the file's change time is one that the log has seen. A file that is still
// being written keeps changing, so its latest record is restamped after each
// write. Whatever goes wrong with the log, the cost is hashing files again.
package journal

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"
	"sync"
)

const (
	// blockRecords are kept and written together, so that a million small files need no buffer that doubles.
	blockRecords = 1024
	// MostRecords are read of a log, which bounds its memory at 24 MiB.
	MostRecords = 1 << 19
)

// Runs is what a log says of the runs that did not finish.
type Runs struct {
	// Since is when the first of them began. It is zero if the log does not say.
	Since Stamp
	// InTheOpen is set if one of them made files under their own names.
	InTheOpen bool
}

// The records of Runs have inode number 0, which no file has.
var (
	begun          = File{Content: [16]byte{1}}
	begunInTheOpen = File{Content: [16]byte{2}}
)

func (r Runs) record() record {
	if r.InTheOpen {
		return record{begunInTheOpen, r.Since, Range{0, 1}}
	}
	return record{begun, r.Since, Range{0, 1}}
}

// Log is the recovery log of one target. It is safe for concurrent use.
type Log struct {
	path    string
	earlier []record // sorted by file; nil if there was no log
	runs    []record // that each new log starts with

	mu      sync.Mutex
	out     *os.File // nil until the first checkpoint
	size    int64
	noted   [][]record // in blocks, for the next checkpoint
	growing map[File]*growing
	closed  bool
}

// growing is a file that is noted in parts.
type growing struct {
	stamp  Stamp
	fresh  []Range
	last   Range // of its latest record in the log
	void   bool
	offset int64 // of that record; 0 if there is none
}

// Open reads what an earlier run left at path. It writes nothing.
func Open(path string) *Log {
	l := &Log{path: path, growing: map[File]*growing{}}
	if f, err := os.Open(path); err == nil {
		l.earlier = parse(f)
		_ = f.Close()
	}
	return l
}

// Unfinished tells whether an earlier run left a log, and what that says of it.
func (l *Log) Unfinished() (runs Runs, ok bool) {
	open := l.about(begunInTheOpen)
	for i, r := range slices.Concat(open, l.about(begun)) {
		if i == 0 || r.Before(runs.Since) {
			runs.Since = r.Stamp
		}
	}
	runs.InTheOpen = len(open) > 0
	return runs, l.earlier != nil
}

func (l *Log) about(file File) []record {
	from, _ := slices.BinarySearchFunc(l.earlier, file, func(r record, file File) int { return r.compare(file) })
	to := from
	for to < len(l.earlier) && l.earlier[to].File == file {
		to++
	}
	return l.earlier[from:to]
}

// Begin puts on the disk that a run has begun. What an earlier log claims stays until the first checkpoint.
func (l *Log) Begin(this Runs) error {
	earlier, unfinished := l.Unfinished()
	if unfinished {
		this = Runs{earlier.Since, earlier.InTheOpen || this.InTheOpen}
	}
	l.runs = []record{this.record()}
	if unfinished && this == earlier {
		return nil
	}
	out, err := l.create(l.earlier)
	if err != nil {
		return err
	}
	return out.Close()
}

// create replaces the log, so that there is one at every moment.
func (l *Log) create(claims []record) (*os.File, error) {
	dir := filepath.Dir(l.path)
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	out, err := os.CreateTemp(dir, ".new-")
	if err != nil {
		return nil, err
	}
	buf := []byte(header)
	for _, r := range slices.Concat(l.runs, claims) {
		buf = r.appendTo(buf)
	}
	if _, err = out.Write(buf); err == nil {
		err = os.Rename(out.Name(), l.path)
	}
	if err == nil {
		err = out.Sync()
	}
	if err != nil {
		_, _ = out.Close(), os.Remove(out.Name())
		return nil, err
	}
	l.size = int64(len(buf))
	return out, nil
}

// Durable returns the chunks that the earlier run vouches for, given the file's change time now.
func (l *Log) Durable(file File, now Stamp) []Range {
	records := l.about(file)
	if !slices.ContainsFunc(records, func(r record) bool { return r.Stamp == now }) {
		return nil
	}
	ranges := make([]Range, len(records))
	for i, r := range records {
		ranges[i] = r.Range
	}
	return ranges
}

// Mentions tells whether the earlier run made any claim about a file.
func (l *Log) Mentions(file File) bool { return len(l.about(file)) > 0 }

// Whole notes that a file is complete, and will not be touched again.
func (l *Log) Whole(file File, chunks uint32, stamp Stamp) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.note(record{file, stamp, Range{0, chunks}})
	if g := l.growing[file]; g != nil {
		l.restamp(file, g, stamp)
		delete(l.growing, file)
	}
}

func (l *Log) note(r record) {
	if l.closed {
		return
	}
	if n := len(l.noted); n == 0 || len(l.noted[n-1]) == blockRecords {
		l.noted = append(l.noted, make([]record, 0, blockRecords))
	}
	last := &l.noted[len(l.noted)-1]
	*last = append(*last, r)
}

// Part notes that some chunks of a file are right. The caller must know that nothing but its own
// writes has moved the change time since the last call.
func (l *Log) Part(file File, chunks Range, stamp Stamp) {
	l.mu.Lock()
	defer l.mu.Unlock()
	g := l.growing[file]
	if g == nil {
		g = &growing{}
		l.growing[file] = g
	}
	if !g.void && !l.closed {
		g.fresh = append(g.fresh, chunks)
		l.restamp(file, g, stamp)
	}
}

// Void ends the noting in parts of a file that somebody else has changed, or that is about to be
// removed. Its inode number may go to a file with the same content, which must not inherit its claims.
func (l *Log) Void(file File) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.growing[file] = &growing{void: true}
}

func (l *Log) restamp(file File, g *growing, stamp Stamp) {
	g.stamp = stamp
	if g.offset != 0 && !l.closed {
		_, _ = l.out.WriteAt(record{file, stamp, g.last}.appendTo(nil), g.offset) // A stale stamp is safe.
	}
}

// Checkpoint calls sync, and then claims what had been noted before it.
func (l *Log) Checkpoint(sync func() error) error {
	l.mu.Lock()
	for file, g := range l.growing {
		for _, chunks := range merge(g.fresh) {
			l.note(record{File: file, Range: chunks})
		}
		g.fresh = nil
	}
	blocks, closed := l.noted, l.closed
	l.noted = nil
	l.mu.Unlock()
	if len(blocks) == 0 || closed {
		return nil
	}
	if err := sync(); err != nil {
		return err
	}
	out, err := l.append(blocks)
	if out == nil || err != nil {
		return err
	}
	return out.Sync()
}

func (l *Log) append(blocks [][]record) (*os.File, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.closed {
		return nil, nil
	}
	var buf []byte
	if l.out == nil {
		// The earlier run's claims must never meet this run's stamps, so it starts anew.
		out, err := l.create(nil)
		if err != nil {
			return nil, err
		}
		l.out = out
	}
	for _, records := range blocks {
		for _, r := range records {
			if g := l.growing[r.File]; g != nil && !g.void {
				r.Stamp, g.last, g.offset = g.stamp, r.Range, l.size+int64(len(buf))
			}
			buf = r.appendTo(buf)
		}
		if _, err := l.out.WriteAt(buf, l.size); err != nil {
			return nil, err
		}
		l.size, buf = l.size+int64(len(buf)), buf[:0]
	}
	return l.out, nil
}

func merge(ranges []Range) []Range {
	slices.SortFunc(ranges, func(a, b Range) int { return cmp.Compare(a.From, b.From) })
	merged := ranges[:0]
	for _, r := range ranges {
		if n := len(merged); n > 0 && r.From <= merged[n-1].To {
			merged[n-1].To = max(merged[n-1].To, r.To)
		} else {
			merged = append(merged, r)
		}
	}
	return merged
}

// Close leaves the log for a later run. A checkpoint that is still syncing is dropped.
func (l *Log) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.out != nil && !l.closed {
		_ = l.out.Close()
	}
	l.closed = true
}

// Remove closes and deletes the log.
func (l *Log) Remove() {
	l.Close()
	_ = os.Remove(l.path)
}
