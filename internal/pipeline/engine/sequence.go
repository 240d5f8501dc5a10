package engine

import "github.com/restic-rush/restic-rush/planner"

// parallelFiles hides the latency of a network file system.
const parallelFiles = 8

// turn is a batch of consecutive positions.
type turn struct {
	batch
	ready, written chan struct{}
}

// sequence cuts the output into turns, and queues each once its chunks have arrived.
func (o *ordered) sequence() error {
	defer close(o.turns)
	var t *turn
	var holds []*hold
	for position := 0; position < len(o.holdAt); {
		if o.holdAt[position] == writtenEarly {
			position++
			continue
		}
		h, chunk := &o.holds[o.holdAt[position]], o.Recipe.Refs[position]
		size, arrived := o.Recipe.Chunks[chunk].Size, h.arrived.Load()
		if arrived && h.early {
			position++
			continue
		}
		// The chunk that is missing may need the memory that this turn frees.
		if t != nil && (!arrived || !t.fits(size)) {
			if err := o.queueTurn(t, holds); err != nil {
				return err
			}
			t, holds = nil, nil
		}
		if !arrived {
			if err := await(o.ctx, o.arrival); err != nil {
				return err
			}
			continue
		}
		if t == nil {
			t = &turn{ready: make(chan struct{}), written: make(chan struct{})}
		}
		task := o.take(h, chunk)
		t.add(task, size)
		holds = append(holds, h)
		position += len(task.positions)
	}
	if t == nil {
		return nil
	}
	return o.queueTurn(t, holds)
}

// take makes a task of a hold's next position, and of those that repeat it at once.
func (o *ordered) take(h *hold, chunk uint32) task {
	o.ahead.Return(h.ahead)
	n := 1
	for n < len(h.later) && h.later[n] == h.later[n-1]+1 {
		n++
	}
	t := task{chunk: chunk, positions: h.later[:n], shared: n < len(h.later) || int(h.unused.Load()) != n}
	if h.ok {
		t.stored = h.stored
	}
	h.later, h.ahead = h.later[n:], 0
	return t
}

func (o *ordered) queueTurn(t *turn, holds []*hold) error {
	t.consumed = func() {
		for i, h := range holds {
			if h.unused.Add(-int32(len(t.tasks[i].positions))) == 0 {
				bytes := int64(len(h.stored))
				o.Arena.Put(h.stored)
				h.stored = nil
				o.held.Return(bytes)
			}
		}
	}
	t.checked = func() error {
		o.recovery.mend(t.tasks, t.ready)
		return nil
	}
	if err := o.giveBuffer(&t.batch, o.assembled); err != nil {
		return err
	}
	if err := send(o.ctx, o.turns, t); err != nil {
		return err
	}
	return send(o.ctx, o.queue, &t.batch)
}

// emit hands the turns to the sink.
func (o *ordered) emit() error {
	writers := make(chan struct{}, parallelFiles)
	var previous chan struct{}
	for t := range o.turns {
		if err := await(o.ctx, t.ready); err != nil {
			return err
		}
		if o.files == nil || o.Order == planner.Stream {
			if err := o.write(t, nil); err != nil {
				return err
			}
			continue
		}
		after := previous
		if o.files.StartsFile(t.tasks[0].positions[0]) {
			after = nil
		}
		previous = t.written
		if err := send(o.ctx, writers, struct{}{}); err != nil {
			return err
		}
		o.group.Go(func() error {
			defer func() { <-writers }()
			return o.write(t, after)
		})
	}
	return nil
}

func (o *ordered) write(t *turn, after <-chan struct{}) error {
	if after != nil {
		if err := await(o.ctx, after); err != nil {
			return err
		}
	}
	for i := range t.tasks {
		if err := o.deliver(&t.tasks[i]); err != nil {
			return err
		}
	}
	o.assembled.Put(t.buffer)
	close(t.written)
	return nil
}
