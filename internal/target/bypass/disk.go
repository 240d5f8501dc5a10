//go:build unix

package bypass

import (
	"errors"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/disk"
	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// copySize is the piece in which data is written that lies askew in memory.
const copySize = 1 << 20

var copies sync.Pool

// Disk writes to the files of one file system. It is safe for concurrent use, and must be closed.
type Disk struct {
	sys     fsops.FS
	mode    Mode
	pace    pace
	refused atomic.Bool
	written atomic.Int64

	mu             sync.Mutex
	releaseThreads func() // nil without spare ones
}

// NewDisk leaves everything to the page cache unless the file system is fit for direct writes.
// So does Auto on a disk that spins, where the kernel's sorting of writes is worth more.
func NewDisk(sys fsops.FS, fs fsops.FileSystem, spins bool, mode Mode) *Disk {
	if !fs.Direct || spins && mode == Auto {
		mode = Never
	}
	return &Disk{sys: sys, mode: mode}
}

// Written counts the bytes that went around the page cache.
func (d *Disk) Written() int64 { return d.written.Load() }

// WriteAt writes all of data. No other process may share the descriptor, whose flags change meanwhile.
func (d *Disk) WriteAt(fd int, data []byte, offset int64) error {
	if len(data) < disk.LeastDirect || d.mode == Never || d.refused.Load() {
		return d.sys.WriteAt(fd, data, offset)
	}
	w := direct
	if d.mode == Auto {
		w = d.pace.choose()
	}
	d.suitThreads(w)
	start := time.Now()
	err := d.write(w, fd, data, offset)
	d.pace.record(w, len(data), time.Since(start))
	return err
}

// Close follows the last write.
func (d *Disk) Close() { d.suitThreads(cached) }

// suitThreads keeps spare threads while writers wait for the disk. Writers that copy would only crowd the cores.
func (d *Disk) suitThreads(w way) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if w == direct && d.releaseThreads == nil {
		d.releaseThreads = machine.SpareThreads()
	} else if w == cached && d.releaseThreads != nil {
		d.releaseThreads()
		d.releaseThreads = nil
	}
}

// write goes from front to back, so that a file that grows never has a gap.
func (d *Disk) write(w way, fd int, data []byte, offset int64) error {
	if w == cached {
		return d.sys.WriteAt(fd, data, offset)
	}
	from := int(-offset & (disk.Block - 1))
	to := from + (len(data)-from)&^(disk.Block-1)
	if err := d.sys.WriteAt(fd, data[:from], offset); err != nil {
		return err
	}
	err := fsops.Uncached(fd, func() error { return d.writeBlocks(fd, data[from:to], offset+int64(from)) })
	switch {
	case errors.Is(err, syscall.EINVAL): // This file or device has stricter rules.
		d.refused.Store(true)
		d.suitThreads(cached)
		to = from
	case err != nil:
		return err
	}
	d.written.Add(int64(to - from))
	return d.sys.WriteAt(fd, data[to:], offset+int64(to))
}

func (d *Disk) writeBlocks(fd int, blocks []byte, offset int64) error {
	if disk.Skew(blocks, offset) == 0 {
		return d.sys.WriteAt(fd, blocks, offset)
	}
	room, ok := copies.Get().(*[copySize + disk.Block]byte)
	if !ok {
		room = new([copySize + disk.Block]byte)
	}
	defer copies.Put(room)
	aligned := room[disk.Skew(room[:], 0):][:copySize]
	for len(blocks) > 0 {
		n := copy(aligned, blocks)
		if err := d.sys.WriteAt(fd, aligned[:n], offset); err != nil {
			return err
		}
		blocks, offset = blocks[n:], offset+int64(n)
	}
	return nil
}
