//go:build unix

package recovery

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/target/place"
)

// Markers say which entries are being changed in place. A marker is an empty file beside
// its entry, where every later run finds it, or in the cache if that directory is closed to us.
type Markers struct {
	tree    *place.Tree
	shelf   Shelf
	volumes *Volumes
	// needed is set if the same command would trust a half-changed entry.
	needed bool
	warn   func(string)
	once   sync.Once

	mu      sync.RWMutex
	shelved map[string]bool
}

// NewMarkers reads those that earlier runs left in the cache.
func NewMarkers(tree *place.Tree, shelf Shelf, volumes *Volumes, needed bool, warn func(string)) *Markers {
	m := &Markers{tree: tree, shelf: shelf, volumes: volumes, needed: needed, warn: warn, shelved: map[string]bool{}}
	if shelf.CacheDir != "" {
		entries, _ := os.ReadDir(shelf.dir()) // Usually there is none.
		for _, entry := range entries {
			if strings.HasSuffix(entry.Name(), place.MarkerSuffix) {
				m.shelved[entry.Name()] = true
			}
		}
	}
	return m
}

func (m *Markers) shelfName(d *place.Dir, name string) string {
	return m.shelf.nameFor(d.FullPath(name)) + place.MarkerSuffix
}

// Shelved tells whether an entry has its marker in the cache.
func (m *Markers) Shelved(d *place.Dir, name string) bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return len(m.shelved) > 0 && m.shelved[m.shelfName(d, name)]
}

// Set must succeed before an entry of this size is first changed.
func (m *Markers) Set(d *place.Dir, name string, size int64) error {
	sys := m.tree.FS
	fd, err := d.Open(d.Temporary(name)+place.MarkerSuffix, func(at int, name string) (int, error) { return sys.Create(at, name, 0o600) })
	if err == nil {
		err = sys.Close(fd)
	}
	switch {
	case err == nil || errors.Is(err, fs.ErrExist):
		// Where the order is kept, no new mtime reaches the disk before the marker. That spares small files a sync each.
		if m.needed && (!m.tree.Kind.Ordered || size >= smallFile) {
			return m.volumes.Check(d.Sync())
		}
		return nil
	case m.shelve(d, name) == nil || !m.needed:
		return nil
	case errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EROFS):
		m.once.Do(func() {
			m.warn(fmt.Sprintf("cannot note beside %s, or in a cache, that it is being changed; if this run is interrupted, repeat it with --overwrite always", d.FullPath(name)))
		})
		return nil
	}
	return err
}

func (m *Markers) shelve(d *place.Dir, name string) error {
	if m.shelf.CacheDir == "" {
		return errors.ErrUnsupported
	} else if err := os.MkdirAll(m.shelf.dir(), 0o700); err != nil {
		return err
	}
	marker := m.shelfName(d, name)
	f, err := os.OpenFile(filepath.Join(m.shelf.dir(), marker), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	m.mu.Lock()
	m.shelved[marker] = true
	m.mu.Unlock()
	if m.needed {
		err = f.Sync()
	}
	return errors.Join(err, f.Close())
}

// Clear follows once the entry is whole, or no shortcut would trust it anyway.
func (m *Markers) Clear(d *place.Dir, name string) error {
	if m.tree.DryRun {
		return nil
	}
	if m.Shelved(d, name) {
		if err := os.Remove(filepath.Join(m.shelf.dir(), m.shelfName(d, name))); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return d.In(func(at int) error {
		marker := d.Temporary(name) + place.MarkerSuffix
		err := m.tree.FS.Unlink(at, marker)
		if err != nil {
			// A read-only file system refuses before it looks.
			if _, statErr := m.tree.FS.Lstat(at, marker); errors.Is(statErr, fs.ErrNotExist) {
				return nil
			}
		}
		return err
	})
}
