//go:build unix

package restore

import (
	"context"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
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
	dir    *dir
	output *output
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
func (e *eviction) count(f *file, offset, length int64) {
	out := f.output
	if out.filled == nil {
		out.filled = make([]int32, f.size/stretchSize+1)
	}
	for end := offset + length; offset < end; {
		i := offset / stretchSize
		n := min(end, (i+1)*stretchSize) - offset
		offset += n
		if out.filled[i] += int32(n); out.filled[i] == stretchSize {
			select {
			case e.full <- stretch{f.dir, out, i * stretchSize}:
			default: // The disk is far behind, and the kernel will see to it.
			}
		}
	}
}

func (r *restorer) countForEviction(f *file, offset, length int64) {
	if r.eviction != nil && f.size >= stretchSize && r.counters.BytesTotal.Load() > r.eviction.above {
		r.eviction.count(f, offset, length)
	}
}

// startEviction returns a function that ends it.
func (r *restorer) startEviction(ctx context.Context, above int64) (stop func()) {
	if !fsops.CanEvict || r.fs.Distant {
		return func() {}
	}
	r.eviction = &eviction{above: uint64(above), full: make(chan stretch, queuedStretches)}
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for sent := []stretch(nil); ctx.Err() == nil; {
			select {
			case s := <-r.eviction.full:
				r.evict(s)
				if sent = append(sent, s); len(sent) > stretchesInFlight {
					r.evict(sent[0])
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
func (r *restorer) evict(s stretch) {
	if fd, err := r.openSame(s.dir, s.output.name, s.output.identity, fsops.OpenRead); err == nil {
		_ = fsops.Evict(fd, s.offset, stretchSize)
		_ = fsops.Close(fd)
	}
}
