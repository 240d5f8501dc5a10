package ssd

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
)

const (
	// Chunks under directWrite wait until about writeBuffer bytes can go in one write.
	directWrite = 128 << 10
	writeBuffer = 1 << 20
)

// place is where a chunk is. The zero place is nowhere.
type place struct {
	segment      *segment
	offset, slot uint32
}

// writer appends chunks to new segments. After an error it writes nothing more.
type writer struct {
	dir, author string
	capacity    int64 // of a segment

	mu       sync.Mutex
	err      error
	segments int
	finished int64 // the footprint of the segments before the current one
	current  *segment
	data     appender
	entries  appender
}

// appender is a file with a buffer at its end.
type appender struct {
	file    *os.File
	written int64
	buffer  []byte
}

func (a *appender) size() int64 { return a.written + int64(len(a.buffer)) }

func (a *appender) create(path, magic string) (err error) {
	a.written, a.buffer = 0, a.buffer[:0]
	if a.file, err = os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); err != nil {
		return err
	}
	return a.write(header{}.encode(magic))
}

func (a *appender) write(p []byte) error {
	if _, err := a.file.Write(p); err != nil {
		return err
	}
	a.written += int64(len(p))
	return nil
}

func (a *appender) flush() error {
	if len(a.buffer) == 0 {
		return nil
	}
	if err := a.write(a.buffer); err != nil {
		return err
	}
	a.buffer = a.buffer[:0]
	return nil
}

func (a *appender) close() error {
	f := a.file
	if a.file = nil; f == nil {
		return nil
	}
	return f.Close()
}

func newWriter(dir string, s space) *writer {
	return &writer{dir: dir, author: newAuthor(), capacity: s.segment}
}

func (w *writer) append(id ID, h history, chunk []byte) (place, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	held := w.data.size() + w.entries.size() - 2*recordSize
	if w.err == nil && (w.current == nil || held+load(uint32(len(chunk))) > w.capacity) {
		w.err = w.startSegment()
	}
	if w.err != nil {
		return place{}, w.err
	}
	p := place{segment: w.current, offset: uint32(w.data.size()), slot: uint32(w.entries.size()/recordSize - 1)}
	if len(chunk) < directWrite {
		w.data.buffer = append(w.data.buffer, chunk...)
	} else if w.err = w.data.flush(); w.err == nil {
		w.err = w.data.write(chunk)
	}
	if w.err != nil {
		return place{}, w.err
	}
	w.entries.buffer = append(w.entries.buffer, make([]byte, recordSize)...)
	e := entry{id: id, offset: p.offset, stored: uint32(len(chunk)), history: h}
	e.encode((*record)(w.entries.buffer[len(w.entries.buffer)-recordSize:]))
	if len(chunk) >= directWrite || len(w.data.buffer)+len(w.entries.buffer) >= writeBuffer {
		return p, w.flushLocked()
	}
	return p, nil
}

func (w *writer) startSegment() error {
	if err := errors.Join(w.flushLocked(), w.data.close(), w.entries.close()); err != nil {
		return err
	}
	w.finished = w.footprint()
	w.segments++
	s := segment(filepath.Join(w.dir, fmt.Sprintf("%s-%06d", w.author, w.segments)))
	w.current = &s
	if err := w.data.create(s.dataPath(), segmentMagic); err != nil {
		return err
	}
	return w.entries.create(s.mapPath(), mapMagic)
}

func (w *writer) wrote(s segment) bool { return strings.HasPrefix(filepath.Base(string(s)), w.author) }

// footprint counts buffered bytes too. It must not race with append.
func (w *writer) footprint() int64 {
	if w.current == nil {
		return 0
	}
	return w.finished + footprint(w.data.size()) + footprint(w.entries.size())
}

// flushLocked writes chunks before their entries, so a kill leaves no entry without its chunk.
func (w *writer) flushLocked() error {
	if w.err == nil {
		w.err = w.data.flush()
	}
	if w.err == nil {
		w.err = w.entries.flush()
	}
	return w.err
}

func (w *writer) flush() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.flushLocked()
}

// readBuffered copies the chunk at p if it has not reached its file.
func (w *writer) readBuffered(p place, dst []byte) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if p.segment != w.current || int64(p.offset) < w.data.written {
		return false
	}
	copy(dst, w.data.buffer[int64(p.offset)-w.data.written:])
	return true
}

func (w *writer) close() error {
	w.mu.Lock()
	defer w.mu.Unlock()
	err := errors.Join(w.flushLocked(), w.data.close(), w.entries.close())
	w.err = os.ErrClosed
	return err
}
