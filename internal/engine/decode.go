package engine

import (
	"runtime"

	"github.com/restic-rush/restic-rush/internal/kernel/multisha"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// maxPutOff is how many checked batches a decoder keeps while their files are busy.
const maxPutOff = 4

// decoder is one core's worker. It keeps several chunks in its hash kernel at once.
type decoder struct {
	*run
	blobs    *repoadapter.Decoder
	hashes   multisha.Queue
	hashing  []hashing // by ticket
	free     []int     // tickets
	finished []*batch
	onHashed func(ticket int, sum [32]byte)
}

type hashing struct {
	batch *batch
	task  *task
}

func newDecoder(r *run) *decoder {
	d := &decoder{run: r, blobs: r.Repo.NewDecoder()}
	d.onHashed = d.hashed
	return d
}

func (d *decoder) work() error {
	for {
		b, open := d.next()
		if err := d.ctx.Err(); err != nil {
			return err
		}
		keep := maxPutOff
		switch {
		case b != nil:
			d.decode(b)
		case d.hashes.Len() > 0:
			d.hashes.Advance(d.onHashed)
		case len(d.finished) > 0:
			keep = 0
		case !open:
			return nil
		}
		if err := d.passOn(keep); err != nil {
			return err
		}
	}
}

// passOn hands over the finished batches. Up to keep of them stay behind rather
// than wait for another core to leave their file.
func (d *decoder) passOn(keep int) error {
	kept := d.finished[:0]
	for _, b := range d.finished {
		if t := &b.tasks[0]; len(kept) < keep && d.canPutOff(b) {
			if err := d.deliverToIdleFiles(t); err != nil {
				return err
			} else if len(t.positions) > 0 {
				kept = append(kept, b)
				continue
			}
		}
		if err := b.checked(); err != nil {
			return err
		}
	}
	d.finished = kept
	return nil
}

// next waits for a batch only if there is nothing left to hash or to hand over.
func (d *decoder) next() (b *batch, open bool) {
	if d.hashes.Len()+len(d.finished) == 0 {
		b, open = <-d.queue
		return b, open
	}
	if len(d.queue) == 0 {
		runtime.Gosched() // A fetcher may only be waiting for this core.
	}
	select {
	case b, open = <-d.queue:
		return b, open
	default:
		return nil, true
	}
}

func (d *decoder) decode(b *batch) {
	b.unchecked = len(b.tasks)
	output, scratch := b.buffer[:0:b.plainBytes+repoadapter.DecodeSlack], b.buffer[b.plainBytes+repoadapter.DecodeSlack:]
	for i := range b.tasks {
		t := &b.tasks[i]
		// What a decode spills past its end is overwritten by the next.
		t.plain = output[:d.Recipe.Chunks[t.chunk].Size]
		output = output[len(t.plain):len(t.plain)]
		work := t.stored
		if t.shared {
			work = scratch
		}
		if t.stored == nil || d.blobs.Decode(t.plain, work, t.stored, d.Recipe.Compressed[t.chunk]) != nil {
			d.settle(b)
			continue
		}
		d.hashes.Add(t.plain, d.ticket(hashing{b, t}))
		for d.hashes.Full() {
			d.hashes.Advance(d.onHashed)
		}
	}
	b.consumed()
}

func (d *decoder) ticket(h hashing) int {
	if len(d.free) == 0 {
		d.free, d.hashing = append(d.free, len(d.hashing)), append(d.hashing, h)
	}
	ticket := d.free[len(d.free)-1]
	d.free, d.hashing[ticket] = d.free[:len(d.free)-1], h
	return ticket
}

func (d *decoder) hashed(ticket int, sum [32]byte) {
	h := d.hashing[ticket]
	d.free = append(d.free, ticket)
	h.task.verified = sum == d.Index.ID(d.Recipe.Blobs[h.task.chunk])
	d.settle(h.batch)
}

func (d *decoder) settle(b *batch) {
	if b.unchecked--; b.unchecked == 0 {
		d.finished = append(d.finished, b)
	}
}
