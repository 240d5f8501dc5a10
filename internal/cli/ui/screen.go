package ui

import (
	"context"
	"io"
	"time"
)

const (
	eraseLine = "\r\x1b[K"
	queued    = 256
	batchSize = 32 << 10
	// patience is how long an interrupted program waits for its last lines to be read.
	patience = 2 * time.Second
)

// A screen writes lines in order, above a status line that it keeps in place.
// One goroutine does the writing, so that a stalled reader cannot keep an
// interrupted program from removing its lock.
type screen struct {
	interrupted  <-chan struct{}
	onClosedPipe func()
	jobs         chan func()
	closed       chan struct{}

	// The rest belongs to the writing goroutine.
	pending       []byte
	pendingStream io.Writer
	status        string
	statusStream  io.Writer
	statusShown   bool
}

func newScreen(ctx context.Context, onClosedPipe func()) *screen {
	s := &screen{interrupted: ctx.Done(), onClosedPipe: onClosedPipe, jobs: make(chan func(), queued), closed: make(chan struct{})}
	go s.run()
	return s
}

func (s *screen) run() {
	for {
		select {
		case <-s.closed:
			return
		case job := <-s.jobs:
			job()
		}
		if len(s.jobs) == 0 {
			s.settle()
		}
	}
}

func (s *screen) submit(job func()) {
	select {
	case s.jobs <- job:
		return
	default:
	}
	select {
	case s.jobs <- job:
	case <-s.interrupted:
	case <-s.closed:
	}
}

func (s *screen) print(stream io.Writer, line string) {
	s.submit(func() {
		s.hideStatus()
		s.write(stream, line+"\n")
	})
}

// setStatus replaces the status line, which must fit the terminal. "" removes it.
func (s *screen) setStatus(stream io.Writer, line string) {
	s.submit(func() {
		s.hideStatus()
		s.statusStream, s.status = stream, line
	})
}

// flush waits until everything submitted has been written.
func (s *screen) flush() {
	done := make(chan struct{})
	s.submit(func() {
		s.settle()
		close(done)
	})
	select {
	case <-done:
	case <-s.closed:
	case <-s.interrupted:
		select {
		case <-done:
		case <-time.After(patience):
		}
	}
}

func (s *screen) close() {
	s.flush()
	close(s.closed)
}

func (s *screen) hideStatus() {
	if s.statusShown {
		s.write(s.statusStream, eraseLine)
		s.statusShown = false
	}
}

func (s *screen) settle() {
	if s.status != "" && !s.statusShown {
		s.write(s.statusStream, s.status)
		s.statusShown = true
	}
	s.drain()
}

func (s *screen) write(stream io.Writer, text string) {
	if stream != s.pendingStream || len(s.pending) > batchSize {
		s.drain()
	}
	s.pendingStream, s.pending = stream, append(s.pending, text...)
}

func (s *screen) drain() {
	if len(s.pending) == 0 {
		return
	}
	// Any other failure, such as a full disk under a log, must not stop a restore.
	if _, err := s.pendingStream.Write(s.pending); isClosedPipe(err) {
		s.onClosedPipe()
	}
	s.pending = s.pending[:0]
}
