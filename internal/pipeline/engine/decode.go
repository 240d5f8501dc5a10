package engine

import (
	"runtime"

	"github.com/restic-rush/restic-rush/internal/kernel/multisha"
	"github.com/restic-rush/restic-rush/repoadapter"
)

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
		switch {
		case b != nil:
			d.decode(b)
		case d.hashes.Len() > 0:
			d.hashes.Nudge(d.onHashed)
		case !open:
			return nil
		}
		for _, b := range d.finished {
			if err := d.passOn(b); err != nil {
				return err
			}
		}
		d.finished = d.finished[:0]
	}
}

// next waits for a batch only if there is nothing left to hash.
func (d *decoder) next() (b *batch, open bool) {
	if d.hashes.Len() == 0 {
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
	room, outputSize := b.buffer[b.skew:], b.plainBytes+repoadapter.DecodeSlack
	output, scratch := room[:0:outputSize], room[outputSize:]
	for i := range b.tasks {
		t := &b.tasks[i]
		// What a decode spills past its end is overwritten by the next.
		t.plain = output[:d.Recipe.Chunks[t.chunk].Size]
		output = output[len(t.plain):len(t.plain)]
		work := t.stored
		if t.shared {
			work = scratch
		}
		if t.stored == nil || d.blobs.For(d.Recipe.Packs[d.Recipe.Chunks[t.chunk].Container]).Decode(t.plain, work, t.stored, d.Recipe.Compressed[t.chunk]) != nil {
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
