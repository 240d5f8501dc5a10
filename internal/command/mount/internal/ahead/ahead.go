// Package ahead guesses what readers will ask for, and holds those chunks until they have.
//
// The kernel tells of reads alone, so a stream is a series of reads that follow each other: through
// a file, and on to the files after it. Its window is the chunks that come next. The window grows
// with what the stream has read and shrinks with what it has passed over, and it never leaves the
// directory that holds all files read so far. A read that follows no stream starts one, without a window.
package ahead

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/chunks"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/dirs"
)

const (
	mostStreams = 32
	// A stream that has been silent this long is not counted when memory is shared out, and gives way to others.
	pause = time.Second
	// After this long it gives up its window in any case.
	abandoned = 30 * time.Second
)

// Options say how far to look.
type Options struct {
	// Memory bounds all windows together.
	Memory int64
	// Cheap is true if a wrong guess costs little, as on a local disk.
	Cheap bool
}

// Tracker is safe for concurrent use.
type Tracker struct {
	Options
	ctx      context.Context
	store    *chunks.Store
	listings *dirs.Cache
	work     sync.WaitGroup

	mu      sync.Mutex
	streams []*stream // the last one used first
}

// New returns a tracker whose work ends with ctx.
func New(ctx context.Context, store *chunks.Store, listings *dirs.Cache, o Options) *Tracker {
	t := &Tracker{Options: o, ctx: ctx, store: store, listings: listings}
	t.work.Go(t.sweep)
	return t
}

// Close must follow the end of the context, and of all other calls.
func (t *Tracker) Close() { t.work.Wait() }

func (t *Tracker) sweep() {
	ticker := time.NewTicker(abandoned)
	defer ticker.Stop()
	for {
		select {
		case <-t.ctx.Done():
			return
		case <-ticker.C:
		}
		t.mu.Lock()
		for _, s := range t.streams {
			if s.silent(abandoned) {
				s.close()
			}
		}
		t.mu.Unlock()
	}
}

// Read holds the chunks of a range that lies in the file's parts. The caller releases them in the store.
func (t *Tracker) Read(f dirs.File, from, to uint64) []*chunks.Chunk {
	parts := f.Parts[f.PartAt(from) : f.PartAt(to-1)+1]
	refs := make([]chunks.Ref, len(parts), len(parts)+1)
	for i := range parts {
		refs[i] = parts[i].Ref
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	s := t.follow(f, from, to)
	// The stream holds the last one too, for the read after this.
	held := t.store.Hold(s.rate(append(refs, refs[len(refs)-1])))
	s.keep(held[len(refs)])
	s.pass()
	s.extend()
	return held[:len(refs)]
}

// follow finds or makes the stream of a read, and moves it there.
func (t *Tracker) follow(f dirs.File, from, to uint64) *stream {
	i := slices.IndexFunc(t.streams, func(s *stream) bool { return s.continues(f, from) })
	if i < 0 && from == 0 {
		i = t.cross(f)
	}
	if i < 0 {
		i = t.begin(f, from)
	}
	s := t.streams[i]
	copy(t.streams[1:], t.streams[:i])
	t.streams[0] = s
	s.read(from, to)
	return s
}

// cross moves the stream that ended closest before a file on to it.
func (t *Tracker) cross(f dirs.File) (best int) {
	best = -1
	var least gap
	var by order
	for i, s := range t.streams {
		if g, o := s.gapTo(f); !g.wide() && (best < 0 || g.entries < least.entries) {
			if best, least, by = i, g, o; g.entries == 0 {
				break
			}
		}
	}
	if best >= 0 {
		t.streams[best].cross(f, least, by)
	}
	return best
}

// begin makes room by ending the oldest stream without a window, or else the oldest.
func (t *Tracker) begin(f dirs.File, from uint64) int {
	var kept int64
	for _, s := range t.streams {
		kept += s.kept()
	}
	for len(t.streams) >= mostStreams || kept > t.Memory/2 && len(t.streams) > 1 {
		oldest := len(t.streams) - 1
		for i, s := range t.streams {
			if len(s.window) == 0 && i >= len(t.streams)/2 {
				oldest = i
			}
		}
		kept -= t.streams[oldest].kept()
		t.streams[oldest].close()
		t.streams = slices.Delete(t.streams, oldest, oldest+1)
	}
	t.streams = append(t.streams, &stream{Tracker: t, file: f, reached: from, scope: noDepth})
	return len(t.streams) - 1
}

// share is the most that one stream's window may take.
func (t *Tracker) share(of *stream) int64 {
	rivals := int64(1)
	for _, s := range t.streams {
		if s != of && s.size > 0 && !s.silent(pause) {
			rivals++
		}
	}
	return t.Memory / rivals
}

// makeRoom takes the windows of silent streams, oldest first, and returns how much of wanted is free.
func (t *Tracker) makeRoom(wanted int64) int64 {
	free := t.Memory
	for _, s := range t.streams {
		free -= s.size + s.growth
	}
	for _, s := range slices.Backward(t.streams) {
		if free < wanted && s.silent(pause) {
			free += s.size
			s.collapse()
		}
	}
	return min(free, wanted)
}
