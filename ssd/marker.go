package ssd

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"
)

const (
	markerName = "restic-rush-stage"

	cacheTagName = "CACHEDIR.TAG"
	cacheTag     = "Signature: 8a477f597d28d172789f06886806bc55\n# A restic-rush stage. Backups can leave it out.\n"

	lockPatience = 10 * time.Second
	lockPoll     = 5 * time.Millisecond
)

var errLocked = errors.New("another process holds its lock")

// adopt makes sure that root is a stage, records its size, and returns the size in force.
func adopt(root string, size int64) (int64, error) {
	old, err := readMarker(root)
	switch {
	case err != nil && !errors.Is(err, fs.ErrNotExist) && !errors.Is(err, errDamaged):
		return 0, err
	case size == 0 && err != nil:
		return 0, fmt.Errorf("the stage %q has no size on record and %w", root, ErrSize)
	case size == 0 || size == old.size:
		return old.size, nil
	}
	if err := os.MkdirAll(root, 0o700); err != nil {
		return 0, err
	}
	f, err := os.OpenFile(filepath.Join(root, markerName), os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return 0, err
	}
	_, err = f.WriteAt(header{size: size, runs: old.runs}.encode(markerMagic), 0)
	return size, errors.Join(err, f.Truncate(recordSize), f.Close(), writeCacheTag(root))
}

func writeCacheTag(root string) error {
	f, err := os.OpenFile(filepath.Join(root, cacheTagName), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil
	} else if err != nil {
		return err
	}
	_, err = f.WriteString(cacheTag)
	return errors.Join(err, f.Close())
}

// readMarker fails with fs.ErrNotExist where a stage could be made. The name of
// the marker alone proves that root is a stage, so damage to it is not fatal.
func readMarker(root string) (header, error) {
	if info, err := os.Stat(root); err == nil && !info.IsDir() {
		return header{}, fmt.Errorf("%q %w: it is not a directory", root, ErrForeign)
	}
	// Listing comes first because a process that creates the stage makes the marker first.
	names, err := os.ReadDir(root)
	if err != nil {
		return header{}, err
	}
	path := filepath.Join(root, markerName)
	info, err := os.Lstat(path)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return header{}, err
	}
	if err != nil || !info.Mode().IsRegular() {
		return header{}, refuseContents(root, names)
	}
	f, err := os.Open(path)
	if err != nil {
		return header{}, err
	}
	defer func() { _ = f.Close() }()
	h, err := readHeader(f, markerMagic)
	if errors.Is(err, errNewer) {
		return h, fmt.Errorf("%q %w: it has the %w; upgrade, or choose another directory", root, ErrForeign, err)
	}
	if err == nil && h.size < MinSize {
		return header{}, errDamaged
	}
	return h, err
}

func refuseContents(root string, names []fs.DirEntry) error {
	for _, e := range names {
		if e.Name() != "lost+found" {
			return fmt.Errorf("%q %w: it holds other files, such as %q; choose an empty directory", root, ErrForeign, e.Name())
		}
	}
	return fs.ErrNotExist
}

func readHeader(f io.ReaderAt, magic string) (header, error) {
	var r record
	n, err := f.ReadAt(r[:], 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return header{}, err
	}
	return parseHeader(r[:n], magic)
}

// lock takes the lock on the whole directory. Closing the returned marker releases it.
func (s *Stage) lock() (*os.File, error) {
	f, err := os.OpenFile(filepath.Join(s.root, markerName), os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	deadline := time.Now().Add(s.patience)
	for err = tryLock(f); errors.Is(err, errLocked) && time.Now().Before(deadline); err = tryLock(f) {
		time.Sleep(lockPoll)
	}
	if err != nil {
		_ = f.Close()
		return nil, err
	}
	return f, nil
}

// countRun gives this run the next number, once.
func (s *Stage) countRun(marker *os.File) error {
	if s.now != 0 {
		return nil
	}
	h, err := readHeader(marker, markerMagic)
	if errors.Is(err, errDamaged) {
		h = header{size: s.space.size}
	} else if err != nil {
		return err
	}
	h.runs++
	s.now = h.runs
	_, err = marker.WriteAt(h.encode(markerMagic), 0)
	return err
}
