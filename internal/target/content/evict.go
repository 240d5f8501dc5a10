//go:build unix

package content

import (
	"context"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
)

const (
	// stretchSize is small enough that the end of a restore never waits long for one.
	stretchSize = 32 << 20
	// A stretch is taken to be on the disk once this many more have been sent after it.
	stretchesInFlight = 16
	queuedStretches   = 1024
)

// stretch is a part of a file that has been written in full.
type stretch struct {
	dir    *place.Dir
	name   string
	file   fsops.Identity
	offset int64
}

// eviction keeps a restore that outgrows the kernel's write cache from churning through all memory.
// Such a restore must wait for the disk anyway, and pages that are used again soon are far cheaper
// than fresh ones, above all in a virtual machine.
type eviction struct {
	above uint64 // bytes to restore
	full  chan stretch
}

// count notes a write, and passes on the stretches that it completes. The caller holds f.output.writing.
func (e *eviction) count(f *File, offset, length int64) {
	out := f.output
	if out.filled == nil {
		out.filled = make([]int32, f.Size/stretchSize+1)
	}
	for end := offset + length; offset < end; {
		i := offset / stretchSize
		n := min(end, (i+1)*stretchSize) - offset
		offset += n
		if out.filled[i] += int32(n); out.filled[i] == stretchSize {
			select {
			case e.full <- stretch{f.Dir, out.name, f.identity, i * stretchSize}:
			default: // The disk is far behind, and the kernel will see to it.
			}
		}
	}
}

func (w *writer) countForEviction(f *File, offset, length int64) {
	if w.eviction != nil && f.Size >= stretchSize && w.Tally.BytesTotal.Load() > w.eviction.above {
		w.eviction.count(f, offset, length)
	}
}

// startEviction returns a function that ends it.
func (w *writer) startEviction(ctx context.Context) (stop func()) {
	if !fsops.CanEvict || w.Tree.Kind.Distant {
		return func() {}
	}
	w.eviction = &eviction{above: uint64(w.WriteCache), full: make(chan stretch, queuedStretches)}
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for sent := []stretch(nil); ctx.Err() == nil; {
			select {
			case s := <-w.eviction.full:
				w.evict(s)
				if sent = append(sent, s); len(sent) > stretchesInFlight {
					w.evict(sent[0])
					sent = sent[1:]
				}
			case <-ctx.Done():
			}
		}
	}()
	return func() { cancel(); <-done }
}

// evict is only advice, so its errors cost nothing but speed. It has a
// descriptor of its own, because the file may be finished meanwhile.
func (w *writer) evict(s stretch) {
	if fd, err := s.dir.OpenSame(s.name, s.file, w.Tree.FS.OpenRead); err == nil {
		_ = fsops.Evict(fd, s.offset, stretchSize)
		_ = w.Tree.FS.Close(fd)
	}
}
