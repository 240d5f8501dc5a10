package faultfs

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"slices"
	"sync"
	"syscall"
	"time"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// Crash stops the world before its nth change: from then on, nothing changes any more. It remembers the
// writes that were not synced. Names and metadata count as durable at once, as a file system's journal may make them.
type Crash struct {
	Nth int // from 1

	mu       sync.Mutex
	count    int
	unsynced map[uint64]*history // by inode
	err      error
}

type history struct {
	file   *os.File
	writes []overwritten
}

type overwritten struct {
	offset int64
	old    []byte
}

// Happened tells whether there were that many changes.
func (c *Crash) Happened() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.count >= c.Nth
}

// Pass implements fsops.Gate.
func (c *Crash) Pass(op fsops.Op) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !Changes(op) {
		return nil
	} else if c.count++; c.count >= c.Nth {
		return syscall.ENODEV
	}
	var s syscall.Stat_t
	switch op.Call {
	case fsops.CallWrite, fsops.CallClone:
		c.err = errors.Join(c.err, syscall.Fstat(op.FD, &s))
		c.err = errors.Join(c.err, c.remember(s.Ino, op))
	case fsops.CallSync:
		if syscall.Fstat(op.FD, &s) == nil && c.unsynced[s.Ino] != nil {
			c.unsynced[s.Ino].writes = nil
		}
	case fsops.CallSyncAll:
		for _, h := range c.unsynced {
			h.writes = nil
		}
	}
	return nil
}

func (c *Crash) remember(inode uint64, op fsops.Op) error {
	if c.unsynced[inode] == nil {
		file, err := reopen(op.FD)
		if err != nil {
			return err
		} else if c.unsynced == nil {
			c.unsynced = map[uint64]*history{}
		}
		c.unsynced[inode] = &history{file: file}
	}
	h, old := c.unsynced[inode], make([]byte, op.Length)
	if _, err := h.file.ReadAt(old, op.Offset); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	h.writes = append(h.writes, overwritten{op.Offset, old})
	return nil
}

// reopen also opens a file that was created with a mode that locks its owner out.
func reopen(fd int) (*os.File, error) {
	path := fmt.Sprintf("/proc/self/fd/%d", fd)
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	var s syscall.Stat_t
	if !errors.Is(err, os.ErrPermission) || syscall.Fstat(fd, &s) != nil || syscall.Fchmod(fd, s.Mode&0o7777|0o600) != nil {
		return file, err
	}
	file, err = os.OpenFile(path, os.O_RDWR, 0)
	return file, errors.Join(err, syscall.Fchmod(fd, s.Mode&0o7777))
}

// End follows the run. With a source of chance it is a power cut, which undoes most writes that were not synced.
func (c *Crash) End(powerCut *rand.Rand) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, h := range c.unsynced {
		if powerCut != nil {
			c.err = errors.Join(c.err, h.undo(powerCut))
		}
		c.err = errors.Join(c.err, h.file.Close())
	}
	return c.err
}

func (h *history) undo(chance *rand.Rand) error {
	info, err := h.file.Stat()
	if err != nil || len(h.writes) == 0 {
		return err
	}
	for _, w := range slices.Backward(h.writes) {
		if chance.IntN(4) > 0 {
			_, writeErr := h.file.WriteAt(w.old, w.offset)
			err = errors.Join(err, writeErr)
		}
	}
	return errors.Join(err, h.file.Truncate(info.Size()), os.Chtimes(h.path(), time.Time{}, info.ModTime()))
}

func (h *history) path() string { return fmt.Sprintf("/proc/self/fd/%d", h.file.Fd()) }
