package sftp

import (
	"context"
	"io"
	"sync"

	"github.com/pkg/sftp"
)

// readAhead is how many bytes one reader keeps requested.
const readAhead = 1 << 20

var buffers = sync.Pool{New: func() any { return new([largeChunk]byte) }}

// chunk is one read request. Its other fields are set when done is closed.
type chunk struct {
	done   chan struct{}
	buffer *[largeChunk]byte
	data   []byte
	err    error
}

// reader keeps a pipeline of requests ahead of its user, however small that one's reads.
type reader struct {
	ctx       context.Context
	pool      *pool
	session   *session
	file      *sftp.File
	next, end int64 // the part not yet requested
	depth     int   // of the pipeline; it grows up to readAhead
	pipeline  []*chunk
}

func (r *reader) fill() {
	for len(r.pipeline) < min(r.depth, readAhead/r.session.chunk) && r.next < r.end {
		c := &chunk{done: make(chan struct{}), buffer: buffers.Get().(*[largeChunk]byte)}
		file, offset, size := r.file, r.next, min(int64(r.session.chunk), r.end-r.next)
		// Within one packet, the library asks again for whatever a server leaves out.
		go func() {
			n, err := file.ReadAt(c.buffer[:size], offset)
			c.data, c.err = c.buffer[:n], err
			close(c.done)
		}()
		r.pipeline = append(r.pipeline, c)
		r.next += size
	}
}

func (r *reader) Read(p []byte) (int, error) {
	if len(r.pipeline) == 0 {
		return 0, io.EOF
	}
	c := r.pipeline[0]
	if err := r.pool.await(r.ctx, r.session, c.done); err != nil {
		return 0, err
	}
	n := copy(p, c.data)
	c.data = c.data[n:]
	switch {
	case len(c.data) > 0:
	case c.err == io.EOF: //nolint:errorlint // A wrapped EOF is a broken connection.
		return n, io.EOF
	case c.err != nil:
		return n, explain(c.err)
	default:
		buffers.Put(c.buffer)
		r.pipeline, r.depth = r.pipeline[1:], min(r.depth+4, readAhead/smallChunk)
		r.fill()
	}
	return n, nil
}

// Close does not wait for the server's reply.
func (r *reader) Close() error {
	if r.file == nil {
		return nil
	}
	r.pool.release(r.session)
	go func(file *sftp.File) { _ = file.Close() }(r.file)
	r.file, r.pipeline = nil, nil
	return nil
}
