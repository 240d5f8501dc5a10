// Package chunkcheck tells whether ranges of local files hold given chunks.
package chunkcheck

import (
	"context"
	"io"

	"github.com/restic-rush/restic-rush/internal/kernel/multisha"
	"github.com/restic-rush/restic-rush/internal/pipeline/buffers"
)

// Checker hashes several ranges at once, so its answers come late and out of
// order. It serves one goroutine; several may share a pool.
type Checker struct {
	pool     buffers.Pool
	hashes   multisha.Queue
	pending  map[int]check
	ticket   int
	finished []check
}

type check struct {
	data    []byte
	want    [32]byte
	matches bool
	done    func(data []byte) error
}

// New returns a Checker that reads into buffers from pool.
func New(pool buffers.Pool) *Checker { return &Checker{pool: pool, pending: map[int]check{}} }

// Check reads a range now. During this or a later call it passes done the bytes
// if their SHA-256 is want, and nil if not or if they cannot be read. The bytes
// are only valid during that call. An error is from ctx or from some done.
func (c *Checker) Check(ctx context.Context, file io.ReaderAt, offset int64, size uint32, want [32]byte, done func(data []byte) error) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	data, err := c.buffer(ctx, int(size))
	if err != nil {
		return err
	}
	if n, _ := file.ReadAt(data, offset); n < len(data) {
		c.pool.Put(data)
		return done(nil)
	}
	c.ticket++
	c.pending[c.ticket] = check{data: data, want: want, done: done}
	c.hashes.Add(data, c.ticket)
	for c.hashes.Full() {
		if err := c.advance(); err != nil {
			return err
		}
	}
	return nil
}

// buffer only waits for memory once it holds none itself.
func (c *Checker) buffer(ctx context.Context, size int) ([]byte, error) {
	for c.hashes.Len() > 0 {
		if data, ok := c.pool.TryGet(size); ok {
			return data, nil
		}
		if err := c.advance(); err != nil {
			return nil, err
		}
	}
	return c.pool.Get(ctx, size)
}

// Flush gives all outstanding answers.
func (c *Checker) Flush() error {
	for c.hashes.Len() > 0 {
		if err := c.advance(); err != nil {
			return err
		}
	}
	return nil
}

func (c *Checker) advance() error {
	c.finished = c.finished[:0]
	c.hashes.Advance(c.hashed)
	for _, k := range c.finished {
		data := k.data
		if !k.matches {
			data = nil
		}
		err := k.done(data)
		c.pool.Put(k.data)
		if err != nil {
			return err
		}
	}
	return nil
}

func (c *Checker) hashed(ticket int, sum [32]byte) {
	k := c.pending[ticket]
	delete(c.pending, ticket)
	k.matches = sum == k.want
	c.finished = append(c.finished, k)
}
