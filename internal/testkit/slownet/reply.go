package slownet

import (
	"context"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"
)

// pace spreads bytes over time. A rate of 0 is no limit.
type pace struct {
	rate float64
	mu   sync.Mutex
	due  time.Time
}

// book returns when size more bytes will have passed.
func (p *pace) book(size int64) time.Time {
	if p.rate == 0 {
		return time.Time{}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	// A sender that woke a little late may catch up; one that was idle has saved nothing.
	if now := time.Now(); now.Sub(p.due) > 20*time.Millisecond {
		p.due = now
	}
	p.due = p.due.Add(time.Duration(float64(size) / p.rate * float64(time.Second)))
	return p.due
}

// reply sends a file's bytes as the model says.
type reply struct {
	http.ResponseWriter
	server *Server
	ctx    context.Context
	leave  func()
	pack   bool
	fault  Fault
}

// ReadFrom is how http.ServeContent sends the body.
func (w *reply) ReadFrom(body io.Reader) (int64, error) {
	size, err := strconv.ParseInt(w.Header().Get("Content-Length"), 10, 64)
	if err != nil {
		return 0, err
	}
	// The kernel sends straight from a file only if it is limited once.
	if limited, ok := body.(*io.LimitedReader); ok {
		body = limited.R
	}
	left := size
	if size > 0 && (w.fault == Cut || w.fault == Stall || w.fault == Corrupt) {
		if err := w.send(body, size/2); err != nil {
			return 0, err
		}
		if w.fault != Corrupt {
			_ = http.NewResponseController(w.ResponseWriter).Flush()
			w.abort()
		}
		left, body = size-size/2, &firstByteFlipped{Reader: body}
	}
	return size, w.send(body, left)
}

func (w *reply) send(body io.Reader, size int64) error {
	model := w.server.model
	stream, step := pace{rate: model.StreamRate}, int64(1<<20)
	for _, rate := range []float64{model.StreamRate, model.TotalRate} {
		if rate > 0 {
			step = min(step, 1+int64(rate/50))
		}
	}
	for size > 0 {
		n := min(size, step)
		time.Sleep(max(time.Until(stream.book(n)), time.Until(w.server.total.book(n))))
		if size -= n; size == 0 && w.fault != Stall {
			w.leave()
		}
		if w.pack {
			w.server.count(func(c *Counts) { c.PackBytes += n })
		}
		if _, err := io.CopyN(w.ResponseWriter, body, n); err != nil {
			return err
		}
	}
	return nil
}

// abort closes the connection: at once, or for the silent faults when the client gives up.
func (w *reply) abort() {
	if w.fault == Hang || w.fault == Stall {
		<-w.ctx.Done()
	}
	w.leave()
	panic(http.ErrAbortHandler)
}

type firstByteFlipped struct {
	io.Reader
	done bool
}

func (r *firstByteFlipped) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if n > 0 && !r.done {
		p[0], r.done = ^p[0], true
	}
	return n, err
}
