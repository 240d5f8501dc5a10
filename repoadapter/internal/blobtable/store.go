package blobtable

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"encoding/json"
	"errors"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// maxTables bounds the tables of a store, since a miss has to ask each.
	maxTables = 4
	// A partial file that has not grown for this long has lost its writer.
	abandonedAfter = time.Hour
	maxFooter      = 256 << 20
)

// Store is where tables are built. Several processes may share one: a file never changes once it has its name.
type Store struct {
	Secret []byte
	Dir    string // empty to hold all in memory
	Keep   bool   // tables stay in Dir
	Memory int    // bytes up to which a table is not worth a file
	// Unmapped has files read instead, as happens anyway where address space is short.
	Unmapped bool
}

// pathFor gives processes that build the same table the same name for it.
func (s *Store) pathFor(sources []Source) string {
	names := make([]string, len(sources))
	for i, source := range sources {
		names[i] = source.Name
	}
	slices.Sort(names)
	sum := sha256.Sum256([]byte(strings.Join(names, " ")))
	return filepath.Join(s.Dir, hex.EncodeToString(sum[:16]))
}

// Kept opens the kept tables, largest first, so that each of the listed index files is in one at most.
// It removes those that are unusable, mostly outdated or too many: the caller builds what is not covered.
func (s *Store) Kept(listed func(name string) bool) []*Table {
	covered := map[string]bool{}
	tables := slices.DeleteFunc(s.openAll(), func(t *Table) bool {
		if t.restrict(func(name string) bool { return listed(name) && !covered[name] }) <= t.Len()/2 {
			t.Forget()
			return true
		}
		for _, source := range t.Sources {
			covered[source.Name] = true
		}
		return false
	})
	if len(tables) <= maxTables {
		return tables
	}
	// Only tables of like size are joined, so that an entry is rarely built again.
	for joined := uint64(0); len(tables) > 0; tables = tables[:len(tables)-1] {
		last := tables[len(tables)-1]
		if len(tables) < maxTables && uint64(last.Len()) > joined {
			break
		}
		last.Forget()
		joined += uint64(last.Len())
	}
	return tables
}

func (s *Store) openAll() (tables []*Table) {
	entries, _ := os.ReadDir(s.Dir)
	for _, entry := range entries {
		path := filepath.Join(s.Dir, entry.Name())
		if strings.HasPrefix(entry.Name(), partialPrefix) || !entry.Type().IsRegular() {
			if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > abandonedAfter {
				_ = os.Remove(path)
			}
			continue
		}
		file, err := os.Open(path)
		if err != nil {
			continue
		}
		table, err := s.load(file, false)
		if err != nil {
			closeFile(file, true)
			continue
		}
		table.path, tables = path, append(tables, table)
	}
	slices.SortStableFunc(tables, func(a, b *Table) int { return cmp.Compare(b.Len(), a.Len()) })
	return tables
}

var errCorrupt = errors.New("the file is not as it was written")

// load takes over the file if it succeeds.
func (s *Store) load(file *os.File, removeAtEnd bool) (*Table, error) {
	b, f, err := s.readEnd(file)
	if err != nil {
		return nil, err
	}
	for block := f.packsAt() / blockSize; block <= f.startsAt()/blockSize; block++ {
		if !b.check(block) {
			return nil, errCorrupt
		}
	}
	if !s.Unmapped {
		b.mapped = mapFile(file, b.size)
	}
	runtime.AddCleanup(b, func(mapped []byte) {
		unmap(mapped)
		closeFile(file, removeAtEnd)
	}, b.mapped)
	return newTable(f, b), nil
}

func (s *Store) readEnd(file *os.File) (b *body, f footer, err error) {
	info, err := file.Stat()
	if err != nil {
		return nil, f, err
	}
	var t trailer
	end := info.Size() - int64(binary.Size(t))
	if end < 0 || binary.Read(io.NewSectionReader(file, end, info.Size()-end), le, &t) != nil {
		return nil, f, errCorrupt
	}
	blocks := (t.Body + blockSize - 1) / blockSize
	if string(t.Magic[:]) != magic || t.Body > uint64(end) || t.Footer > maxFooter || t.Body+blocks*sumSize+t.Footer != uint64(end) {
		return nil, f, errCorrupt
	}
	rest := make([]byte, uint64(end)-t.Body)
	if _, err := file.ReadAt(rest, int64(t.Body)); err != nil {
		return nil, f, err
	}
	sums, sealed := rest[:blocks*sumSize], rest[blocks*sumSize:]
	aead, nonce := t.Salt.footerCipher(s.Secret)
	text, err := aead.Open(nil, nonce, sealed, sums)
	if err != nil || json.Unmarshal(text, &f) != nil || uint64(f.startsAt())+(1<<f.Bits+1)*startSize != t.Body {
		return nil, f, errCorrupt
	}
	return &body{file: file, size: int64(t.Body), cipher: t.Salt.bodyCipher(s.Secret), sums: sums, checked: make([]atomic.Uint32, blocks/32+1)}, f, nil
}
