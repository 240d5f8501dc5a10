//go:build unix

package floor

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// writer makes each entry with the fewest calls: relative to its directory, with its mode from the start.
type writer struct {
	index  *repoadapter.Index
	zeros  map[repoadapter.Blob]bool
	filler []byte
}

func (j *Job) write(target string, zeros map[repoadapter.Blob]bool) (time.Duration, error) {
	w := writer{j.index, zeros, bytes.Repeat([]byte{1}, 1<<20)}
	start := time.Now()
	err := w.fill(unix.AT_FDCWD, target, j.tree)
	return time.Since(start), err
}

func (w writer) fill(parent int, name string, dir *catalog.Dir) error {
	fd, err := unix.Openat(parent, name, unix.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return err
	}
	defer func() { _ = unix.Close(fd) }()
	for _, entry := range dir.Entries {
		if err := w.create(fd, entry); err != nil {
			return fmt.Errorf("%s: %w", entry.Node.Name, err)
		}
	}
	return nil
}

func (w writer) create(parent int, entry catalog.Entry) (err error) {
	node := entry.Node
	switch node.Type {
	case repoadapter.Dir:
		if err = unix.Mkdirat(parent, node.Name, 0o755); err == nil {
			err = w.fill(parent, node.Name, entry.Dir)
		}
	case repoadapter.File:
		err = w.file(parent, node)
	case repoadapter.Symlink:
		err = unix.Symlinkat(node.Extra.LinkTarget, parent, node.Name)
	default:
		return nil
	}
	if err != nil {
		return err
	}
	when := unix.NsecToTimespec(node.ModTime.Sec * int64(time.Second))
	return unix.UtimesNanoAt(parent, node.Name, []unix.Timespec{when, when}, unix.AT_SYMLINK_NOFOLLOW)
}

func (w writer) file(parent int, node *repoadapter.Node) error {
	fd, err := unix.Openat(parent, node.Name, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, uint32(node.Mode.Perm()))
	if err != nil {
		return err
	}
	var offset, size int64
	for _, blob := range node.Content {
		start := size
		if size += int64(w.index.Locate(blob).Size); w.zeros[blob] {
			continue
		}
		for offset = start; offset < size && err == nil; {
			var n int
			n, err = unix.Pwrite(fd, w.filler[:min(size-offset, int64(len(w.filler)))], offset)
			offset += int64(n)
		}
	}
	if offset < size && err == nil {
		err = unix.Ftruncate(fd, size)
	}
	return errors.Join(err, unix.Close(fd))
}
