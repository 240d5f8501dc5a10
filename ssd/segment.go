package ssd

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"sync"
)

const (
	dataSuffix = ".seg"
	mapSuffix  = ".map"
	// mapWindow is how much of a map is in memory at a time.
	mapWindow = 256 << 10
	// maxOpenFiles leaves descriptors for the restore itself.
	maxOpenFiles = 128
)

// segment is the path of a file of chunks and of its map, without their suffixes.
type segment string

func (s segment) dataPath() string { return string(s) + dataSuffix }
func (s segment) mapPath() string  { return string(s) + mapSuffix }

// remove takes the map first, so that no map outlives its chunks.
func (s segment) remove() error {
	for _, path := range []string{s.mapPath(), s.dataPath()} {
		if err := os.Remove(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

// erase blanks one entry of the map.
func (s segment) erase(slot uint32) error {
	f, err := os.OpenFile(s.mapPath(), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = f.WriteAt(make([]byte, recordSize), slotOffset(slot))
	return errors.Join(err, f.Close())
}

func slotOffset(slot uint32) int64 { return (int64(slot) + 1) * recordSize }

// verdict is what a visitor wants done with a map entry.
type verdict int

const (
	leave verdict = iota
	rewrite
	erase
)

// visitor sees the sound entries of a map. The entry is reused after it returns.
type visitor func(slot uint32, e *entry) verdict

// mapScanner reads maps, and reuses its memory from one to the next.
type mapScanner struct {
	// repair allows writing: verdicts are carried out, and bad entries erased.
	repair bool
	bad    int // entries met so far that are damaged or have lost their chunk
	window []byte
}

// scan visits a segment's entries. It fails with errDamaged if a header is bad.
func (m *mapScanner) scan(s segment, visit visitor) error {
	mode := os.O_RDONLY
	if m.repair {
		mode = os.O_RDWR
	}
	f, err := os.OpenFile(s.mapPath(), mode, 0)
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	// A writer appends chunks before their entries, so measure in the other order.
	mapSize, err := checkedSize(f, mapMagic)
	if err != nil {
		return err
	}
	data, err := os.Open(s.dataPath())
	if err != nil {
		return err
	}
	defer func() { _ = data.Close() }()
	dataSize, err := checkedSize(data, segmentMagic)
	if err != nil {
		return err
	}
	return m.scanEntries(f, mapSize, dataSize, visit)
}

func checkedSize(f *os.File, magic string) (int64, error) {
	if _, err := readHeader(f, magic); errors.Is(err, errDamaged) || errors.Is(err, errNewer) {
		return 0, fmt.Errorf("%w at the start of %q", errDamaged, f.Name())
	} else if err != nil {
		return 0, err
	}
	return f.Seek(0, io.SeekEnd)
}

func (m *mapScanner) scanEntries(f *os.File, mapSize, dataSize int64, visit visitor) error {
	if m.window == nil {
		m.window = make([]byte, mapWindow)
	}
	end := mapSize / recordSize * recordSize
	for at := slotOffset(0); at < end; at += mapWindow {
		window := m.window[:min(mapWindow, end-at)]
		if _, err := f.ReadAt(window, at); err != nil {
			return err
		}
		if m.visitWindow(window, uint32(at/recordSize-1), dataSize, visit) && m.repair {
			if _, err := f.WriteAt(window, at); err != nil {
				return err
			}
		}
	}
	return nil
}

func (m *mapScanner) visitWindow(window []byte, slot uint32, dataSize int64, visit visitor) (changed bool) {
	var e entry
	for ; len(window) > 0; window, slot = window[recordSize:], slot+1 {
		r, v := (*record)(window), leave
		if e.decode(r, dataSize) {
			v = visit(slot, &e)
		} else if *r != (record{}) {
			m.bad++
			v = erase
		}
		switch v {
		case rewrite:
			e.encode(r)
		case erase:
			*r = record{}
		case leave:
			continue
		}
		changed = true
	}
	return changed
}

// openFiles reads segments, and keeps some of them open.
type openFiles struct {
	mu    sync.Mutex
	files map[segment]*os.File
}

func (o *openFiles) readAt(s segment, dst []byte, offset uint32) error {
	f, kept, err := o.open(s)
	if err != nil {
		return err
	}
	if !kept {
		defer func() { _ = f.Close() }()
	}
	if _, err := f.ReadAt(dst, int64(offset)); err != nil {
		return fmt.Errorf("reading %q: %w", f.Name(), err)
	}
	return nil
}

func (o *openFiles) open(s segment) (f *os.File, kept bool, err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if f := o.files[s]; f != nil {
		return f, true, nil
	}
	f, err = os.Open(s.dataPath())
	if err != nil || len(o.files) >= maxOpenFiles {
		return f, false, err
	}
	if o.files == nil {
		o.files = map[segment]*os.File{}
	}
	o.files[s] = f
	return f, true, nil
}

func (o *openFiles) close() (err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for _, f := range o.files {
		err = errors.Join(err, f.Close())
	}
	o.files = nil
	return err
}
