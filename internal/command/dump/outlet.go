package dump

import (
	"cmp"
	"context"
	"io"
	"os"
	"sync"
	"time"

	"github.com/restic-rush/restic-rush/internal/target/bypass"
)

const (
	outletBuffer = 256 << 10 // stays in a core's cache until it is written
	outletCount  = 4
	outletMemory = outletBuffer * outletCount
	// flushInterval bounds how long bytes wait for more when the source is slow.
	flushInterval = 100 * time.Millisecond
	// grace is how long an interrupted run waits for its reader, so as to stop inside a member.
	grace = 250 * time.Millisecond
)

// outlet gathers small writes, and writes them in the background. A write that a
// reader blocks can be left behind, because it only ever holds the outlet's own buffers.
type outlet struct {
	to     io.Writer
	bypass bypass.Stream // the same, if it can go around the page cache
	direct bool          // the destination never blocks for long, so large writes need no copy

	ctx        context.Context // ends, with the cause, when writing has failed or is given up
	stop       context.CancelCauseFunc
	full, free chan []byte

	mu      sync.Mutex
	filling []byte
}

// newOutlet writes to file, through the wrapper if there is one. It must be closed.
func newOutlet(ctx context.Context, file *os.File, wrapper io.Writer, mode bypass.Mode) *outlet {
	o := &outlet{to: wrapper, full: make(chan []byte, outletCount), free: make(chan []byte, outletCount)}
	if o.bypass = bypass.OpenStream(file, mode); o.bypass != nil {
		o.to = o.bypass
	} else if wrapper == nil {
		o.to = file
	}
	if info, err := file.Stat(); err == nil {
		o.direct = info.Mode().IsRegular() || isBlockDevice(info)
	}
	growPipe(file)
	o.filling = make([]byte, 0, outletBuffer)
	for range outletCount - 1 {
		o.free <- make([]byte, 0, outletBuffer)
	}
	o.ctx, o.stop = context.WithCancelCause(context.WithoutCancel(ctx))
	go o.writeBuffers()
	go o.watch(ctx)
	return o
}

func (o *outlet) writeBuffers() {
	for {
		select {
		case buf := <-o.full:
			if _, err := o.to.Write(buf); err != nil {
				o.stop(err)
				return
			}
			o.free <- buf[:0]
		case <-o.ctx.Done():
			return
		}
	}
}

// watch passes on bytes that linger, and gives up some time after the run has been interrupted.
func (o *outlet) watch(run context.Context) {
	defer context.AfterFunc(run, func() { time.AfterFunc(grace, func() { o.stop(run.Err()) }) })()
	for tick := time.Tick(flushInterval); ; {
		select {
		case <-tick:
			o.mu.Lock()
			if len(o.free) == outletCount-1 {
				_ = o.pass() // An error stays in o.ctx.
			}
			o.mu.Unlock()
		case <-o.ctx.Done():
			return
		}
	}
}

func (o *outlet) Write(data []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.ctx.Err() != nil {
		return 0, context.Cause(o.ctx)
	}
	if o.direct && len(data) >= outletBuffer {
		return o.writeDirectly(data)
	}
	for done := 0; ; {
		n := min(len(data)-done, outletBuffer-len(o.filling))
		o.filling = append(o.filling, data[done:done+n]...)
		if done += n; done == len(data) {
			return done, nil
		}
		if err := o.pass(); err != nil {
			return done, err
		}
	}
}

func (o *outlet) writeDirectly(data []byte) (int, error) {
	if err := o.flush(); err != nil {
		return 0, err
	}
	n, err := o.to.Write(data)
	if err != nil {
		o.stop(err)
	}
	return n, err
}

// pass hands the gathered bytes to the writer, and waits for an empty buffer.
func (o *outlet) pass() (err error) {
	if len(o.filling) > 0 {
		o.full <- o.filling
		o.filling, err = o.take()
	}
	return err
}

func (o *outlet) take() ([]byte, error) {
	select {
	case buf := <-o.free:
		return buf, nil
	case <-o.ctx.Done():
		return nil, context.Cause(o.ctx)
	}
}

// flush returns when everything has been written, which is when all buffers are back.
func (o *outlet) flush() error {
	err := o.pass()
	var back [outletCount - 1][]byte
	for i := 0; i < len(back) && err == nil; i++ {
		back[i], err = o.take()
	}
	if err != nil {
		return err
	}
	for _, buf := range back {
		o.free <- buf
	}
	return context.Cause(o.ctx)
}

func (o *outlet) close() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	defer o.stop(os.ErrClosed)
	if o.bypass != nil {
		return cmp.Or(o.flush(), o.bypass.Close())
	}
	return o.flush()
}

// bypassed counts the bytes that went around the page cache.
func (o *outlet) bypassed() int64 {
	if o.bypass == nil {
		return 0
	}
	return o.bypass.Written()
}
