//go:build unix

package content

import (
	"bytes"
	"iter"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// sparseBlock is the unit in which zeros become holes.
const sparseBlock = 4096

var zeros [64 << 10]byte

// writer puts verified chunks into one batch of files.
type writer struct {
	*Tools
	eviction *eviction // nil where it is not offered
	sealer   *sealer
}

// sink places what the engine delivers.
type sink struct {
	*writer
	needs []need // by position
}

func (s sink) Put(position uint32, data []byte) error { return s.place(s.needs[position], data, nil) }

func (s sink) Lose(position uint32, cause error) error { return s.lose(s.needs[position], cause) }

func (s sink) StartsFile(position uint32) bool {
	return position == 0 || s.needs[position].file != s.needs[position-1].file
}

func (s sink) Offset(position uint32) int64 { return s.needs[position].offset }

// place writes a verified chunk. If it was read from a local file, twin says where.
func (w *writer) place(n need, data []byte, twin *spot) error {
	f := n.file
	if fd, err := w.open(f); err != nil {
		f.fail(err)
	} else {
		if f.failure() == nil {
			w.write(n, fd, data, twin)
		}
		if f.remaining.Load() > 1 { // After the last chunk, settle closes it.
			w.Tree.Handles.Release(&f.handle)
		}
	}
	return w.settle(f)
}

func (w *writer) write(n need, fd int, data []byte, twin *spot) {
	out := n.file.output
	from, to := n.file.clip(n.offset, n.offset+int64(len(data)))
	data, n.offset = data[from-n.offset:to-n.offset], from
	// The kernel lets one writer into a file at a time, and keeps the others spinning.
	out.writing.Lock()
	defer out.writing.Unlock()
	w.lookForOthers(n.file, fd)
	if n.offset < out.end {
		w.Counts.Misordered.Add(1)
	}
	out.end = max(out.end, n.offset+int64(len(data)))

	var err error
	switch clean := n.offset >= out.zeroFrom; {
	case clean && isZero(data):
	case twin != nil && n.isCloned():
		// A clone that is given up may have left other bytes behind, so this write is never sparse.
		if !w.clone(n, fd, data, twin) {
			err = w.Tree.FS.WriteAt(fd, data, n.offset)
		}
	case clean && w.Sparse:
		err = writeSparse(w.Tree.FS, fd, data, n.offset)
	case n.file.patched: // It has been read, and so is in the page cache already.
		err = w.Tree.FS.WriteAt(fd, data, n.offset)
	default:
		err = w.Disk.WriteAt(fd, data, n.offset)
	}
	if err != nil {
		n.file.fail(err)
		return
	}
	w.Tally.BytesDone.Add(n.file.counted(from, to-from))
	w.ownChange(n.file, fd)
	out.parts.Note(n.chunk, out.changed)
	w.countForEviction(n.file, n.offset, int64(len(data)))
}

func isZero(data []byte) bool {
	for len(data) > 0 {
		n := min(len(data), len(zeros))
		if !bytes.Equal(data[:n], zeros[:n]) {
			return false
		}
		data = data[n:]
	}
	return true
}

// zeroPages yields where each page begins and ends in data, which lies at an offset, if it has only zeros there.
func zeroPages(data []byte, offset int64) iter.Seq2[int, int] {
	return func(yield func(from, to int) bool) {
		for from := 0; from < len(data); {
			to := min(from+sparseBlock-int((offset+int64(from))%sparseBlock), len(data))
			if isZero(data[from:to]) && !yield(from, to) {
				return
			}
			from = to
		}
	}
}

func hasZeroPage(data []byte, offset int64) bool {
	for range zeroPages(data, offset) {
		return true
	}
	return false
}

// writeSparse leaves out the blocks that hold only zeros.
func writeSparse(sys fsops.FS, fd int, data []byte, offset int64) error {
	start := 0 // of the bytes that are yet to be written
	for from, to := range zeroPages(data, offset) {
		if err := sys.WriteAt(fd, data[start:from], offset+int64(start)); err != nil {
			return err
		}
		start = to
	}
	return sys.WriteAt(fd, data[start:], offset+int64(start))
}
