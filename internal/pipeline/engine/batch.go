package engine

import (
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// A batch is one large chunk, or as many small ones as fit a core's own cache.
const (
	batchBytes  = 512 << 10
	batchChunks = 128
)

// task is one chunk on its way to some positions.
type task struct {
	chunk     uint32
	positions []uint32
	stored    []byte // nil if the read failed
	plain     []byte
	shared    bool // others need stored too, so it cannot be decrypted in place
	verified  bool
	lost      error
}

// taskLists serves the batches that are written on arrival.
var taskLists = sync.Pool{New: func() any { return new([batchChunks]task) }}

// batch is what a decoder takes at once.
type batch struct {
	tasks      []task
	plainBytes int
	buffer     []byte // the tasks' plaintext end to end, then room to decrypt shared chunks
	skew       int    // bytes of the buffer that are left out before that
	unchecked  int

	consumed func()       // the stored bytes are no longer needed
	checked  func() error // every task has been verified, or has failed
}

func (b *batch) fits(size uint32) bool {
	return len(b.tasks) == 0 || len(b.tasks) < batchChunks && b.plainBytes+int(size) <= batchBytes
}

func (b *batch) add(t task, size uint32) {
	b.tasks = append(b.tasks, t)
	b.plainBytes += int(size)
}

func (b *batch) bufferSize() int {
	work := 0
	for i := range b.tasks {
		if b.tasks[i].shared {
			work = max(work, len(b.tasks[i].stored))
		}
	}
	return b.plainBytes + repoadapter.DecodeSlack + work
}

// submit queues chunks that are written on arrival.
func (r *run) submit(b *batch, arrived []byte) error {
	b.consumed = func() { r.arriving.Put(arrived) }
	b.checked = func() error {
		defer taskLists.Put((*[batchChunks]task)(b.tasks[:batchChunks]))
		defer r.decoded.Put(b.buffer)
		for i := range b.tasks {
			if t := &b.tasks[i]; !t.verified {
				r.recovery.later(t.chunk, t.positions)
			} else if err := r.scatter(t); err != nil {
				return err
			}
		}
		return nil
	}
	// One at a time, so that fetchers that wait do not hold the decoders' memory.
	r.admission.Lock()
	defer r.admission.Unlock()
	if err := r.giveBuffer(b, r.decoded); err != nil {
		return err
	}
	return send(r.ctx, r.queue, b)
}

// scatter delivers a task whose positions need no order, on all cores if they are very many.
func (r *run) scatter(t *task) error {
	if len(t.positions) <= batchChunks {
		return r.deliver(t)
	}
	var group errgroup.Group
	n, parts := len(t.positions), machine.Cores()
	for i := range parts {
		part := *t
		part.positions = t.positions[i*n/parts : (i+1)*n/parts]
		group.Go(func() error { return r.deliver(&part) })
	}
	return group.Wait()
}

func (r *run) deliver(t *task) error {
	for _, position := range t.positions {
		var err error
		select {
		case <-r.ctx.Done():
			return r.ctx.Err()
		default:
		}
		if t.verified {
			err = r.sink.Put(position, t.plain)
		} else {
			err = r.sink.Lose(position, t.lost)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
