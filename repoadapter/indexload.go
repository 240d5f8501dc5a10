package repoadapter

import (
	"context"
	"errors"
	"fmt"
	"math"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/internal/jsonscan"
)

// indexBytesInFlight bounds the index files that are fetched but not yet decoded.
const indexBytesInFlight = 16 << 20

// shortIndexEntry is the least bytes that restic spends on a blob in an index file.
const shortIndexEntry = 110

// LoadIndex reads the index files, and tells progress how many are done. It may
// run before the lock is taken, if Refresh follows.
func (r *Repository) LoadIndex(ctx context.Context, progress func(done, total int)) (*Index, error) {
	entries, err := r.list(ctx, backend.Index)
	if err != nil {
		return nil, err
	}
	return r.loadIndex(ctx, entries, progress)
}

// Refresh returns ix if the repository still has the same index files, and a new Index if not.
// The result covers every snapshot that Open saw.
func (r *Repository) Refresh(ctx context.Context, ix *Index, progress func(done, total int)) (*Index, error) {
	r.early.settle(backend.Snapshot)
	entries, err := listFiles(ctx, r.be, backend.Index)
	if err != nil {
		return nil, err
	}
	if slices.EqualFunc(entries, ix.files, func(e backend.Entry, name string) bool { return e.Name == name }) {
		return ix, nil
	}
	return r.loadIndex(ctx, entries, progress)
}

type indexLoader struct {
	repo     *Repository
	inFlight *semaphore.Weighted
	parsers  chan *indexParser

	mu      sync.Mutex
	index   *Index
	packNos map[ID]uint32
}

func (r *Repository) loadIndex(ctx context.Context, entries []backend.Entry, progress func(done, total int)) (*Index, error) {
	l := indexLoader{
		repo: r, index: &Index{}, packNos: map[ID]uint32{},
		inFlight: semaphore.NewWeighted(indexBytesInFlight), parsers: make(chan *indexParser, runtime.GOMAXPROCS(0)),
	}
	for range cap(l.parsers) {
		l.parsers <- &indexParser{}
	}
	ix := l.index
	err := forEach(ctx, entries, func(ctx context.Context, _ int, entry backend.Entry) error {
		err := l.loadFile(ctx, entry)
		if err != nil {
			err = fmt.Errorf("index %.8s: %w", entry.Name, err)
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		ix.files = append(ix.files, entry.Name)
		progress(len(ix.files), len(entries))
		if IsDamage(err) {
			ix.Damaged = append(ix.Damaged, err)
			return nil
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	slices.Sort(ix.files)
	ix.seal()
	r.retainListed(backend.Index, entries)
	r.cache.Retain(backend.Pack, func(name string) bool {
		id, _ := parseID([]byte(name))
		_, indexed := l.packNos[id]
		return indexed
	})
	return ix, nil
}

func (l *indexLoader) loadFile(ctx context.Context, entry backend.Entry) error {
	weight := min(max(entry.Size, 0), indexBytesInFlight)
	if err := l.inFlight.Acquire(ctx, weight); err != nil {
		return err
	}
	defer l.inFlight.Release(weight)
	sealed, err := l.repo.load(ctx, backend.Index, entry)
	if err != nil {
		return err
	}
	p := <-l.parsers
	defer func() { l.parsers <- p }()
	if p.text, err = l.repo.decodeFile(p.text, backend.Index, sealed); err != nil {
		return err
	}
	if err := p.parse(p.text); err != nil {
		return err
	}
	if err := l.merge(p); err != nil {
		return err
	}
	if p.refused > 0 {
		return damaged(fmt.Sprintf("%d entries have an impossible place, or a size past the limit of %d MiB (%d MiB for a tree)",
			p.refused, maxDataBlob>>20, maxTreeBlob>>20))
	}
	return nil
}

func (l *indexLoader) merge(p *indexParser) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	ix := l.index
	if ix.Len()+len(p.entries) > maxIndexEntries {
		return errors.New("the index has more than the limit of 2^31 entries; restore with restic")
	}
	numbers := make([]uint32, len(p.packs))
	for i, id := range p.packs {
		number, known := l.packNos[id]
		if !known {
			number = uint32(len(ix.packs))
			l.packNos[id] = number
			ix.packs = append(ix.packs, Pack{ID: id})
		}
		numbers[i] = number
	}
	for _, e := range p.entries {
		e.pack = numbers[e.pack&^treeFlag] | e.pack&treeFlag
		ix.add(e)
	}
	return nil
}

// indexParser decodes one index file at a time, into buffers that it reuses.
type indexParser struct {
	text    []byte
	packs   []ID
	entries []indexEntry // their pack numbers point into packs
	refused int
}

func (p *indexParser) parse(data []byte) error {
	p.packs, p.entries, p.refused = p.packs[:0], p.entries[:0], 0
	p.entries = slices.Grow(p.entries, len(data)/shortIndexEntry)
	s := jsonscan.New(data)
	if s.Peek() == '[' { // The earliest restic wrote the list alone.
		p.parsePacks(s)
	} else {
		for key := range s.Fields() {
			if string(key) == "packs" {
				p.parsePacks(s)
			} else {
				s.Skip()
			}
		}
	}
	if err := s.End(); err != nil {
		return fmt.Errorf("%w: %w", ErrDamaged, err)
	}
	return nil
}

func (p *indexParser) parsePacks(s *jsonscan.Scanner) {
	for range s.Items() {
		var id ID
		for key := range s.Fields() {
			switch string(key) {
			case "id":
				id = scanID(s)
			case "blobs":
				for range s.Items() {
					p.parseBlob(s)
				}
			default:
				s.Skip()
			}
		}
		if id == (ID{}) {
			s.Fail("a pack ID")
		}
		p.packs = append(p.packs, id)
	}
}

func (p *indexParser) parseBlob(s *jsonscan.Scanner) {
	e := indexEntry{pack: uint32(len(p.packs))}
	var offset, stored, expanded, limit uint64
	for key := range s.Fields() {
		switch string(key) {
		case "id":
			e.id = scanID(s)
		case "type":
			switch string(s.Text()) {
			case "data":
				limit = maxDataBlob
			case "tree":
				limit = maxTreeBlob
				e.pack |= treeFlag
			}
		case "offset":
			offset = s.Uint64()
		case "length":
			stored = s.Uint64()
		case "uncompressed_length":
			expanded = s.Uint64()
		default:
			s.Skip()
		}
	}
	if stored < polyaes.Overhead || max(stored, expanded) > limit || offset > math.MaxUint32-stored {
		p.refused++
		return
	}
	e.offset, e.stored, e.expanded = uint32(offset), uint32(stored), uint32(expanded)
	p.entries = append(p.entries, e)
}

func scanID(s *jsonscan.Scanner) ID {
	id, ok := parseID(s.Text())
	if !ok {
		s.Fail("an ID")
	}
	return id
}
