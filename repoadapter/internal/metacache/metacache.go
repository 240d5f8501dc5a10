// Package metacache keeps a repository's encrypted metadata files on local disk.
//
// It lives beside restic's cache, which it reads but never changes. Nothing in
// it is trusted: the caller verifies what it reads, and forgets what is bad.
package metacache

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

const (
	// layout is the format's version: another layout gets another directory.
	layout  = "metadata-v1"
	maxIdle = 30 * 24 * time.Hour
	// maxBacklog bounds the memory of files that wait to be written.
	maxBacklog = 32 << 20
	tag        = "Signature: 8a477f597d28d172789f06886806bc55\n"
)

// Cache holds one repository's files. A nil Cache holds nothing.
type Cache struct {
	dir       string
	resticDir atomic.Pointer[string]
	warn      func(string)
	broken    atomic.Bool
	writes    sync.WaitGroup
	writing   sync.Mutex // one at a time, which bounds the descriptors
	backlog   *semaphore.Weighted
	prepare   func() error
}

// Open returns the cache called name under root. Trouble with it is only ever a warning.
func Open(root, name string, warn func(string)) *Cache {
	c := &Cache{dir: filepath.Join(root, layout, name), warn: warn, backlog: semaphore.NewWeighted(maxBacklog)}
	now := time.Now()
	_ = os.Chtimes(c.dir, now, now) // Marks it as in use, if it exists yet.
	c.prepare = sync.OnceValue(func() error {
		if err := os.MkdirAll(c.dir, 0o700); err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(root, "CACHEDIR.TAG"), []byte(tag), 0o600)
	})
	return c
}

// Borrow also looks for files in restic's cache directory for this repository.
func (c *Cache) Borrow(resticDir string) {
	if c != nil {
		c.resticDir.Store(&resticDir)
	}
}

// Subdir names a directory within the cache, for what is derived from its files. It is empty for a nil Cache.
func (c *Cache) Subdir(name string) string {
	if c == nil {
		return ""
	}
	return filepath.Join(c.dir, name)
}

func (c *Cache) path(file backend.File) string {
	return filepath.Join(c.dir, string(file.Kind), file.Name)
}

// Get opens a cached file, or returns nil.
func (c *Cache) Get(file backend.File) *os.File {
	if c == nil {
		return nil
	}
	f, err := os.Open(c.path(file))
	if dir := c.resticDir.Load(); err != nil && dir != nil {
		f, _ = os.Open(filepath.Join(*dir, string(file.Kind), file.Name[:2], file.Name))
	}
	return f
}

// Works tells whether what is Put will be kept, as far as is known.
func (c *Cache) Works() bool { return c != nil && !c.broken.Load() }

// Put stores a file in the background. The caller must not change data afterwards.
func (c *Cache) Put(file backend.File, data []byte) {
	if !c.Works() {
		return
	}
	weight := min(int64(len(data)), maxBacklog)
	_ = c.backlog.Acquire(context.Background(), weight) // It fails only with its context.
	c.writes.Go(func() {
		defer c.backlog.Release(weight)
		c.writing.Lock()
		defer c.writing.Unlock()
		if err := c.write(c.path(file), data); err != nil && !c.broken.Swap(true) {
			c.warn(fmt.Sprintf("cannot write the cache, going on without it: %v; choose another --cache-dir or pass --no-cache", err))
		}
	})
}

func (c *Cache) write(path string, data []byte) error {
	if err := c.prepare(); err != nil {
		return err
	}
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), "partial-")
	if err != nil {
		return err
	}
	_, err = f.Write(data)
	if closeErr := f.Close(); err == nil {
		err = closeErr
	}
	if err == nil {
		err = os.Rename(f.Name(), path)
	}
	if err != nil {
		_ = os.Remove(f.Name())
	}
	return err
}

// Forget removes our copy of a file.
func (c *Cache) Forget(file backend.File) {
	if c != nil {
		_ = os.Remove(c.path(file))
	}
}

// Retain removes the files of a kind that the repository no longer has.
func (c *Cache) Retain(kind backend.Kind, exists func(name string) bool) {
	if c == nil {
		return
	}
	entries, _ := os.ReadDir(filepath.Join(c.dir, string(kind)))
	for _, entry := range entries {
		// A young stranger may be another process's unfinished write.
		if !exists(entry.Name()) && idleFor(entry, time.Hour) {
			c.Forget(backend.File{Kind: kind, Name: entry.Name()})
		}
	}
}

// Close waits for the writes in progress.
func (c *Cache) Close() {
	if c != nil {
		c.writes.Wait()
	}
}

// Cleanup removes the caches under root that no run has used for 30 days.
func Cleanup(root string) error {
	entries, _ := os.ReadDir(filepath.Join(root, layout))
	for _, entry := range entries {
		if idleFor(entry, maxIdle) {
			if err := os.RemoveAll(filepath.Join(root, layout, entry.Name())); err != nil {
				return err
			}
		}
	}
	return nil
}

func idleFor(entry os.DirEntry, d time.Duration) bool {
	info, err := entry.Info()
	return err == nil && time.Since(info.ModTime()) > d
}
