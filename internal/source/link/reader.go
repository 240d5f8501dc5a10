package link

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"time"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const toEnd = -1

// reader streams a range through as many requests as it takes. Each Read has a
// retry budget of its own, so neither progress nor time spent idle uses it up.
type reader struct {
	link        *Link
	ctx         context.Context
	op          *operation
	file        backend.File
	offset, end int64

	request *request      // nil between requests
	body    io.ReadCloser // of request
	err     error         // of every further Read
}

func (r *reader) connect() error {
	request, err := r.link.begin(r.ctx, r.op)
	if err != nil {
		return err
	}
	start := time.Now()
	body, err := r.link.raw.Open(request.ctx, r.file, r.offset, max(0, r.end-r.offset))
	if err != nil {
		return r.link.finish(request, err)
	}
	r.link.noteAnswer(request, start)
	r.request, r.body = request, body
	return nil
}

// disconnect ends the current request, which failed if err is not nil.
func (r *reader) disconnect(err error) error {
	_ = r.body.Close()
	err = r.link.finish(r.request, err)
	r.request, r.body = nil, nil
	return err
}

func (r *reader) Read(p []byte) (n int, err error) {
	if r.err != nil || len(p) == 0 {
		return 0, r.err
	}
	if r.end != toEnd {
		p = p[:min(int64(len(p)), r.end-r.offset)]
	}
	if r.link.limiter != nil {
		p = p[:min(len(p), r.link.limiter.Burst())]
	}
	// The first failure of a reply that was already open is resumed without delay.
	if r.body != nil {
		if n, err = r.readBody(p); n > 0 || err == nil {
			return r.deliver(n)
		}
	}
	r.link.countRetry()
	if err = r.link.retry(r.ctx, r.op, func() error { n, err = r.resume(p); return err }); err != nil {
		r.err = err
	}
	return r.deliver(n)
}

// resume reads from a new request, which shows whether the file ends here or the last reply was cut.
func (r *reader) resume(p []byte) (n int, err error) {
	if err = r.connect(); err == nil {
		n, err = r.readBody(p)
	}
	switch {
	case n > 0:
		return n, nil
	case errors.Is(err, backend.ErrTooShort) && r.end == toEnd:
		r.err = io.EOF
		return 0, nil
	}
	return 0, err
}

// readBody returns bytes, or an error, or has set r.err to io.EOF. It ends the request when it is spent.
func (r *reader) readBody(p []byte) (int, error) {
	n, err := r.link.receive(r.request, r.body, p)
	r.offset += int64(n)
	ended := err == io.EOF //nolint:errorlint // A wrapped EOF is a broken connection.
	switch {
	case r.offset == r.end, ended && r.end == toEnd:
		// A reply that is read to its end leaves its connection fit for reuse.
		if err == nil && r.link.config.Medium == Network {
			_, _ = r.link.receive(r.request, r.body, make([]byte, 1))
		}
		r.err = io.EOF
		return n, r.disconnect(nil)
	case ended:
		return n, r.disconnect(backend.ErrTooShort)
	case err != nil:
		return n, r.disconnect(err)
	}
	return n, nil
}

func (r *reader) deliver(n int) (int, error) {
	if n == 0 {
		return 0, r.err
	}
	if limiter := r.link.limiter; limiter != nil {
		if delay := limiter.ReserveN(time.Now(), n).Delay(); delay > 0 {
			return n, r.link.sleep(r.ctx, delay)
		}
	}
	return n, nil
}

func (r *reader) Close() error {
	r.err = fs.ErrClosed
	if r.body == nil {
		return nil
	}
	return r.disconnect(nil)
}

func (l *Link) noteAnswer(r *request, start time.Time) {
	now := time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	l.accept(r, now)
	r.busy, r.since, r.answered = false, now, now
	l.meter.noteLatency(now.Sub(start))
	if l.config.Medium == Network {
		l.window.limit = l.tuner.start(l.meter.latency)
	}
	l.window.admit(now)
}

// receive reads from a reply, and counts the time as spent waiting for the server.
func (l *Link) receive(r *request, body io.Reader, p []byte) (n int, err error) {
	start := time.Now()
	l.mu.Lock()
	r.busy, r.since = true, start
	l.mu.Unlock()
	for n == 0 && err == nil {
		if err = r.ctx.Err(); err == nil {
			n, err = body.Read(p)
		}
	}
	now := time.Now()
	l.mu.Lock()
	defer l.mu.Unlock()
	r.busy, r.since = false, now
	r.waited += now.Sub(start)
	r.bytes += int64(n)
	l.stats.Bytes += int64(n)
	l.meter.epoch.bytes += int64(n)
	return n, err
}
