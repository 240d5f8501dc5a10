//go:build unix

package restore

import (
	"bytes"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// sparseBlock is the unit in which zeros become holes.
const sparseBlock = 4096

var zeros [64 << 10]byte

// sink places what the engine delivers.
type sink struct {
	*restorer
	needs []need // by position
}

func (s sink) Put(position uint32, data []byte) error { return s.place(s.needs[position], data, nil) }

func (s sink) Lose(position uint32, cause error) error { return s.lose(s.needs[position], cause) }

func (s sink) StartsFile(position uint32) bool {
	return position == 0 || s.needs[position].file != s.needs[position-1].file
}

func (s sink) Offset(position uint32) int64 { return s.needs[position].offset }

// place writes a verified chunk. If it was read from a local file, twin says where.
func (r *restorer) place(n need, data []byte, twin *spot) error {
	f := n.file
	if fd, err := r.openOutput(f); err != nil {
		f.fail(err)
	} else {
		if f.failure() == nil {
			r.write(n, fd, data, twin)
		}
		if f.remaining.Load() > 1 { // After the last chunk, settle closes it.
			r.handles.release(&f.handle)
		}
	}
	return r.settle(f)
}

func (r *restorer) write(n need, fd int, data []byte, twin *spot) {
	out := n.file.output
	// The kernel lets one writer into a file at a time, and keeps the others spinning.
	out.writing.Lock()
	defer out.writing.Unlock()
	if n.offset < out.end {
		r.misordered.Add(1)
	}
	out.end = max(out.end, n.offset+int64(len(data)))

	var err error
	switch clean := n.offset >= out.zeroFrom; {
	case clean && isZero(data):
	case twin != nil && r.canClone(n.offset, len(data), twin):
		// A clone that is given up may have left other bytes behind, so this write is never sparse.
		if !r.clone(n.file, fd, n.offset, data, twin) {
			err = fsops.WriteAt(fd, data, n.offset)
		}
	case clean && r.Sparse:
		err = writeSparse(fd, data, n.offset)
	case n.file.inPlace: // It has been read, and so is in the page cache already.
		err = fsops.WriteAt(fd, data, n.offset)
	default:
		err = r.disk.WriteAt(fd, data, n.offset)
	}
	if err != nil {
		n.file.fail(err)
		return
	}
	r.counters.BytesDone.Add(uint64(len(data)))
	r.noteChunk(n.file, fd, n.chunk)
	r.countForEviction(n.file, n.offset, int64(len(data)))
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

// writeSparse leaves out the blocks that hold only zeros.
func writeSparse(fd int, data []byte, offset int64) error {
	start := 0 // of the bytes that are yet to be written
	for at := 0; at < len(data); {
		end := min(at+sparseBlock-int((offset+int64(at))%sparseBlock), len(data))
		if isZero(data[at:end]) {
			if err := fsops.WriteAt(fd, data[start:at], offset+int64(start)); err != nil {
				return err
			}
			start = end
		}
		at = end
	}
	return fsops.WriteAt(fd, data[start:], offset+int64(start))
}
