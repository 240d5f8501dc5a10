//go:build unix

package plan

import (
	"cmp"
	"crypto/rand"
	"errors"
	"os"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
)

var system fsops.FS

// What all cores together make in one round of the probe.
const (
	probeFiles = 512
	maxWriters = 6
	probeDirs  = 128
	probeMiB   = 36
)

func cpuSeconds() float64 {
	var usage unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &usage) // It fails only for bad arguments.
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

func sameDevice(a, b string) bool {
	x, errA := fsops.StatPath(a)
	y, errB := fsops.StatPath(b)
	return errA == nil && errB == nil && x.Device == y.Device
}

// freeSpace is nil if it cannot be told.
func freeSpace(path string) *int64 {
	dir, err := system.OpenPath(existingParent(path))
	if err != nil {
		return nil
	}
	defer func() { _ = system.Close(dir) }()
	return new(fsops.FreeSpace(dir))
}

// workshop makes entries with the system calls of a restore, each core in a directory of its own.
type workshop struct {
	dirs   []int
	serial atomic.Int64
}

// measureWriting fills in the costs of writing, from a temporary directory in parent.
func measureWriting(parent string, toWrite int64, c *Costs) error {
	top, err := os.MkdirTemp(parent, "restic-rush-probe-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(top) }()
	var w workshop
	for core := range min(c.Cores, maxWriters) {
		path := filepath.Join(top, strconv.Itoa(core))
		if err := os.Mkdir(path, 0o700); err != nil {
			return err
		}
		dir, err := system.OpenPath(path)
		if err != nil {
			return err
		}
		defer func() { _ = system.Close(dir) }()
		w.dirs = append(w.dirs, dir)
	}
	return w.measure(toWrite, c)
}

func (w *workshop) measure(toWrite int64, c *Costs) error {
	noise := make([]byte, 3<<20) // more than stays in a core's own cache
	_, _ = rand.Read(noise)      // A file system may compress.
	chunks := probeMiB << 20 / len(noise) / len(w.dirs)
	large := func(finish func(fd int) error) (float64, error) {
		seconds, err := w.time(len(w.dirs), func(dir int, name string) error { return makeFile(dir, name, noise, chunks, finish) })
		return seconds / float64(chunks*len(noise)), err
	}
	var errs [4]error
	c.Directory, errs[0] = w.time(probeDirs, makeDir)
	c.File, errs[1] = w.time(probeFiles, func(dir int, name string) error { return makeFile(dir, name, noise[:100], 1, stamp) })
	c.Write, errs[2] = large(stamp)
	if toWrite > c.WriteCache {
		c.Disk, errs[3] = large(unix.Fsync)
	}
	return errors.Join(errs[:]...)
}

// time returns the seconds for one of count entries.
func (w *workshop) time(count int, create func(dir int, name string) error) (float64, error) {
	each := count / len(w.dirs)
	seconds, err := medianTime(func() error {
		var group errgroup.Group
		for _, dir := range w.dirs {
			group.Go(func() (err error) {
				for i := 0; i < each && err == nil; i++ {
					err = create(dir, strconv.FormatInt(w.serial.Add(1), 10))
				}
				return err
			})
		}
		return group.Wait()
	})
	return seconds / float64(each*len(w.dirs)), err
}

func stamp(fd int) error {
	_, err := system.Fstat(fd)
	return cmp.Or(err, (&fsops.Entry{FD: fd}).SetTimes(fsops.Time{Sec: 1e9}, fsops.Time{Sec: 1e9}))
}

func makeDir(parent int, name string) error {
	if err := system.Mkdir(parent, name, metadata.PrivateDir); err != nil {
		return err
	}
	fd, err := system.OpenDir(parent, name)
	if err != nil {
		return err
	}
	return errors.Join(stamp(fd), system.Close(fd))
}

func makeFile(dir int, name string, chunk []byte, chunks int, finish func(fd int) error) error {
	fd, err := system.Create(dir, name, metadata.Private)
	if err != nil {
		return err
	}
	if chunks > 1 {
		_ = system.Preallocate(fd, 0, int64(chunks*len(chunk))) // Not every file system can.
	}
	for i := 0; i < chunks && err == nil; i++ {
		err = system.WriteAt(fd, chunk, int64(i*len(chunk)))
	}
	return errors.Join(err, finish(fd), system.Close(fd))
}
