package engine

import (
	"bufio"
	"fmt"
	"io"

	"github.com/restic-rush/restic-rush/planner"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// readBuffer gathers small chunks into one system call. Large ones bypass it.
const readBuffer = 64 << 10

// fetcher carries out one read after another.
type fetcher struct {
	*run
	planner.Read
	holds  []hold
	body   *bufio.Reader
	offset uint32 // of body in its pack
	broken bool   // the rest of this read is left to recovery
}

func (f *fetcher) work(orders <-chan *order) error {
	f.body = bufio.NewReaderSize(nil, readBuffer)
	for o := range orders {
		err := f.fetch(o)
		if o.cancel(); err != nil {
			return err
		}
	}
	return nil
}

func (f *fetcher) fetch(o *order) error {
	if o.settled.Load() {
		return nil
	}
	f.Read, f.holds = o.Read, o.holds
	f.offset, f.broken = f.Offset, false
	if f.Container != planner.Staged {
		body, err := f.Repo.OpenPack(o.ctx, f.Recipe.Packs[f.Container], f.Offset, f.Length)
		if err == nil {
			defer func() { _ = body.Close() }()
		}
		if !o.settled.CompareAndSwap(false, true) {
			return nil // The dispatcher has taken it back.
		} else if err == nil {
			f.body.Reset(body)
		} else if err := f.fail(err); err != nil {
			return err
		}
	}
	for rest := f.Deliveries; len(rest) > 0; {
		n, err := f.fetchBatch(rest)
		if err != nil {
			return err
		}
		rest = rest[n:]
	}
	return nil
}

// fail returns an error that concerns the whole run, and notes any other.
func (f *fetcher) fail(err error) error {
	f.broken = true
	if repoadapter.IsDamage(err) {
		return nil
	}
	return fmt.Errorf("reading pack %s: %w", f.Recipe.Packs[f.Container].ID.Short(), err)
}

// passesThrough tells whether a chunk needs a buffer other than its hold.
func passesThrough(d *planner.Delivery) bool { return len(d.Now) > 0 || len(d.Later) == 0 }

// fetchBatch reads the first few deliveries, and returns how many.
func (f *fetcher) fetchBatch(deliveries []planner.Delivery) (int, error) {
	n, plainBytes, storedBytes := 0, 0, 0
	for ; n < min(len(deliveries), batchChunks); n++ {
		c := f.Recipe.Chunks[deliveries[n].Chunk]
		if plainBytes += int(c.Size); n > 0 && plainBytes > batchBytes {
			break
		}
		if passesThrough(&deliveries[n]) {
			storedBytes += int(c.Stored)
		}
	}
	var arrived []byte
	if storedBytes > 0 {
		var err error
		if arrived, err = f.arriving.Get(f.ctx, storedBytes); err != nil {
			return 0, err
		}
	}
	b, space := &batch{}, arrived
	for i := range deliveries[:n] {
		d := &deliveries[i]
		c := f.Recipe.Chunks[d.Chunk]
		var buf []byte
		if passesThrough(d) {
			buf, space = space[:c.Stored:c.Stored], space[c.Stored:]
		}
		stored, err := f.receive(d, buf)
		if err != nil {
			return 0, err
		}
		if len(d.Now) > 0 {
			if b.tasks == nil {
				b.tasks = taskLists.Get().(*[batchChunks]task)[:0]
			}
			b.add(task{chunk: d.Chunk, positions: d.Now, stored: stored}, c.Size)
		}
	}
	if len(b.tasks) > 0 {
		return n, f.submit(b, arrived)
	}
	f.arriving.Put(arrived)
	return n, nil
}

// receive reads a chunk into buf, its hold, or both. It returns buf, or nil if the chunk did not come.
func (f *fetcher) receive(d *planner.Delivery, buf []byte) ([]byte, error) {
	var h *hold
	into := buf
	if len(d.Later) > 0 {
		h, f.holds = &f.holds[0], f.holds[1:]
		h.stored = f.Arena.Get(int(f.Recipe.Chunks[d.Chunk].Stored))
		into = h.stored
	}
	ok, err := f.read(d, into)
	if err != nil {
		return nil, err
	}
	if h != nil {
		copy(buf, into)
		f.ordered.arrive(h, ok)
	}
	if !ok {
		return nil, nil
	}
	return buf, nil
}

func (f *fetcher) read(d *planner.Delivery, into []byte) (ok bool, err error) {
	if f.Container == planner.Staged {
		if spilled := f.spills[d.Chunk]; spilled != nil {
			if err := await(f.ctx, spilled.done); err != nil {
				return false, err
			}
		}
		return f.Stage.Read(int(d.Chunk), into) == nil, nil
	}
	if d.Spill {
		defer f.spills[d.Chunk].finish()
	}
	if f.broken {
		return false, nil
	}
	c := f.Recipe.Chunks[d.Chunk]
	if c.Offset > f.offset && f.PassGap != nil {
		err = f.PassGap(d.Chunk, f.offset, f.body)
	} else {
		_, err = f.body.Discard(int(c.Offset - f.offset))
	}
	if err == nil {
		_, err = io.ReadFull(f.body, into)
	}
	if err != nil {
		return false, f.fail(err)
	}
	f.offset = c.Offset + c.Stored
	if d.Spill {
		f.Stage.Spill(int(d.Chunk), into)
	} else if f.Stage != nil && f.Stage.Admits(int(d.Chunk)) {
		f.Stage.Offer(int(d.Chunk), into)
	}
	return true, nil
}
