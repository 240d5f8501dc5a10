package repoadapter

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/internal/blobtable"
)

const (
	// indexBytesInFlight bounds the index files that are fetched but not yet decoded.
	indexBytesInFlight = 16 << 20
	// maxIndexParsers bounds their buffers. More would only wait for the one that fills the table.
	maxIndexParsers = 6
)

var errTooManyEntries = errors.New("the index has more than the limit of 2^31 entries; restore with restic")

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
	if ix.madeOf(entries) {
		return ix, nil
	} else if len(entries) == 0 {
		// A disk that is unmounted, or a share that is away, lists like an empty repository.
		if _, err := r.download(ctx, backend.File{Kind: backend.Config}, -1); errors.Is(err, backend.ErrNotFound) {
			return nil, vanishedError{}
		} else if err != nil {
			return nil, err
		}
	}
	return r.loadIndex(ctx, entries, progress)
}

// vanishedError is an outage, and no damage.
type vanishedError struct{}

func (vanishedError) Error() string {
	return "the repository is no longer at its location; check that its disk is mounted"
}

func (vanishedError) Unwrap() error { return backend.ErrUnreachable }

func (ix *Index) madeOf(entries []backend.Entry) bool {
	return slices.EqualFunc(entries, ix.files, func(e backend.Entry, name string) bool { return e.Name == name })
}

// loadIndex opens the kept tables, and builds one of the files that these do not cover.
func (r *Repository) loadIndex(ctx context.Context, entries []backend.Entry, progress func(done, total int)) (*Index, error) {
	ix := &Index{repo: r, files: make([]string, len(entries))}
	for i, entry := range entries {
		ix.files[i] = entry.Name
	}
	tables := r.tables.kept(ix.files)
	covered := map[string]bool{}
	for _, table := range tables {
		for _, file := range table.Current() {
			covered[file.Name] = true
		}
	}
	rest := slices.DeleteFunc(slices.Clone(entries), func(e backend.Entry) bool { return covered[e.Name] })
	built, damage, err := r.readIndexFiles(ctx, rest, progress)
	if err != nil {
		return nil, err
	}
	ix.Damaged = damage
	for _, table := range append(tables, built) {
		table.SetTwin(func() (*blobtable.Table, error) { return r.twinOf(table) })
		if err := ix.add(r, table, indexFiles); err != nil {
			return nil, err
		}
		ix.Damaged = append(ix.Damaged, refusals(table)...)
	}
	r.retainListed(backend.Index, entries)
	if len(tables) == 0 || built.OnDisk() { // Otherwise little has changed, and this would cost more than all the rest.
		r.retainTreePacks(ix)
	}
	return ix, nil
}

func refusals(table *blobtable.Table) (damage []error) {
	for _, file := range table.Current() {
		if file.Refused > 0 {
			damage = append(damage, fmt.Errorf("index %.8s: %w", file.Name, damaged(fmt.Sprintf(
				"it has %s with an impossible place, or a size past the limit of %d MiB (%d MiB for a tree)",
				plural.Of(file.Refused, "entry"), maxDataBlob>>20, maxTreeBlob>>20))))
		}
	}
	return damage
}

func (r *Repository) retainTreePacks(ix *Index) {
	treePacks := sync.OnceValue(func() map[ID]bool {
		ids := map[ID]bool{}
		for _, pack := range ix.allPacks {
			if pack.treeEnd > 0 {
				ids[pack.ID] = true
			}
		}
		return ids
	})
	r.cache.Retain(backend.Pack, func(name string) bool {
		id, _ := parseID([]byte(name))
		return treePacks()[id]
	})
}

// rebuild follows a table that has a corrupt block with a new one, from the repository's own index files.
func (ix *Index) rebuild(p *indexPart) {
	p.replace.Do(func() {
		p.Forget()
		if ix.rebuilds.Add(1) > maxRebuilds || p.kind != indexFiles {
			ix.fail(errors.New("the index does not read back from this machine's disk as it was written; choose another --cache-dir"))
			return
		}
		p.repo.warn("the index that is kept in the cache is corrupt; reading the repository's own")
		var entries []backend.Entry
		for _, file := range p.Current() {
			entries = append(entries, backend.Entry{Name: file.Name, Size: -1})
		}
		table, damage, err := p.repo.readIndexFiles(p.repo.early.ctx, entries, func(int, int) {})
		if err == nil {
			table.SetTwin(func() (*blobtable.Table, error) { return p.repo.twinOf(table) })
			err = ix.add(p.repo, table, indexFiles)
		}
		if p.repo == ix.repo {
			ix.fail(err)
		} else if err != nil {
			damage = append(damage, err)
		}
		for _, fault := range damage {
			p.repo.warn(fault.Error())
		}
	})
}

// twinOf reads a table's index files again, one after the other, since their order gives the slots.
func (r *Repository) twinOf(table *blobtable.Table) (*blobtable.Table, error) {
	r.warn("the index that is kept in the cache has become unreadable; reading the repository's own")
	// The table's callers wait for this even when the run is being stopped.
	ctx := context.WithoutCancel(r.early.ctx)
	return r.tables.build(false, func(builder *blobtable.Builder) error {
		l := newTableLoader(builder)
		return table.Refill(builder, func(name string) error { return r.loadIndexFile(ctx, l, backend.Entry{Name: name, Size: -1}) })
	})
}

// maxRebuilds ends the attempts on a disk that spoils all it is given.
const maxRebuilds = 16

// readIndexFiles makes a table of index files, and tells what is wrong with those that it leaves out.
func (r *Repository) readIndexFiles(ctx context.Context, entries []backend.Entry, progress func(done, total int)) (*blobtable.Table, []error, error) {
	var l *tableLoader
	table, err := r.tables.build(true, func(builder *blobtable.Builder) error {
		l = newTableLoader(builder)
		return l.loadAll(ctx, "index", entries, progress, func(ctx context.Context, entry backend.Entry) error { return r.loadIndexFile(ctx, l, entry) })
	})
	return table, l.damage, err
}

func (r *Repository) loadIndexFile(ctx context.Context, l *tableLoader, entry backend.Entry) error {
	weight := min(max(entry.Size, 0), indexBytesInFlight)
	if entry.Size < 0 {
		weight = indexBytesInFlight / 16
	}
	if err := l.inFlight.Acquire(ctx, weight); err != nil {
		return err
	}
	defer l.inFlight.Release(weight)
	sealed, err := r.load(ctx, backend.Index, entry)
	if err != nil {
		return err
	}
	return l.add(entry.Name, func(p *indexParser) (err error) {
		if p.text, err = r.decodeFile(p.text, backend.Index, sealed); err != nil {
			return err
		}
		return p.parse(p.text)
	})
}

// tableLoader fills a table from many files at once.
type tableLoader struct {
	inFlight *semaphore.Weighted
	parsers  chan *indexParser

	mu      sync.Mutex
	builder *blobtable.Builder
	damage  []error
}

func newTableLoader(builder *blobtable.Builder) *tableLoader {
	l := &tableLoader{
		builder: builder, inFlight: semaphore.NewWeighted(indexBytesInFlight),
		parsers: make(chan *indexParser, min(runtime.GOMAXPROCS(0), maxIndexParsers)),
	}
	for range cap(l.parsers) {
		l.parsers <- &indexParser{}
	}
	return l
}

// loadAll goes on after damage, and notes it.
func (l *tableLoader) loadAll(ctx context.Context, what string, entries []backend.Entry, progress func(done, total int), load func(context.Context, backend.Entry) error) error {
	done := 0
	return forEach(ctx, entries, func(ctx context.Context, _ int, entry backend.Entry) error {
		err := load(ctx, entry)
		if err != nil && !errors.Is(err, blobtable.ErrStorage) {
			err = fmt.Errorf("%s %.8s: %w", what, entry.Name, err)
		}
		l.mu.Lock()
		defer l.mu.Unlock()
		done++
		progress(done, len(entries))
		if IsDamage(err) {
			l.damage = append(l.damage, err)
			return nil
		}
		return err
	})
}

func (l *tableLoader) add(name string, parse func(*indexParser) error) error {
	p := <-l.parsers
	defer func() { l.parsers <- p }()
	if err := parse(p); err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(p.entries) > maxIndexEntries-l.builder.Len() {
		return errTooManyEntries
	}
	return l.builder.Add(name, p.packs, p.entries, p.refused)
}
