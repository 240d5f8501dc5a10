package repoadapter

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// What is fetched of each kind before it is known to be wanted.
const (
	headStartFiles = 256
	headStartBytes = 16 << 20
	// Only so many are asked for at once: once the key is known, restic's cache may have the rest.
	headStartLoads = 64
)

// headStart lists and fetches files while the key is still being derived.
// Each result is handed out once, so that a later caller sees the present.
type headStart struct {
	ctx    context.Context
	cancel context.CancelFunc
	be     backend.Backend
	work   sync.WaitGroup
	loads  chan struct{}

	mu    sync.Mutex
	lists map[backend.Kind]func() ([]backend.Entry, error)
	files map[backend.File]func() ([]byte, error)
}

func newHeadStart(ctx context.Context, be backend.Backend) *headStart {
	h := &headStart{
		be:    be,
		loads: make(chan struct{}, headStartLoads),
		lists: map[backend.Kind]func() ([]backend.Entry, error){},
		files: map[backend.File]func() ([]byte, error){},
	}
	h.ctx, h.cancel = context.WithCancel(ctx)
	return h
}

func (h *headStart) list(kind backend.Kind) {
	result := sync.OnceValues(func() ([]backend.Entry, error) { return listFiles(h.ctx, h.be, kind) })
	h.mu.Lock()
	defer h.mu.Unlock()
	h.lists[kind] = result
	h.work.Go(func() { _, _ = result() })
}

type loader func(ctx context.Context, file backend.File, size int64) ([]byte, error)

// unlessCachedBy gives up a download if the cache has its file when moment ends. restic's cache is found only with the key.
func (r *Repository) unlessCachedBy(moment context.Context) loader {
	return func(ctx context.Context, file backend.File, size int64) ([]byte, error) {
		download, cancel := context.WithCancel(ctx)
		defer cancel()
		defer context.AfterFunc(moment, func() {
			if f := r.cache.Get(file); f != nil {
				_ = f.Close()
				cancel()
			}
		})()
		data, err := r.loadVerified(download, file, size)
		if err != nil && download.Err() != nil {
			return r.loadVerified(ctx, file, size)
		}
		return data, err
	}
}

// fetchAll loads the files of a kind whose names have the prefix, as soon as its listing is there.
func (h *headStart) fetchAll(kind backend.Kind, prefix string, load loader) {
	h.mu.Lock()
	defer h.mu.Unlock()
	listing := h.lists[kind]
	result := sync.OnceValues(func() ([]backend.Entry, error) {
		entries, err := listing()
		h.mu.Lock()
		defer h.mu.Unlock()
		room := int64(headStartBytes)
		wanted := slices.DeleteFunc(slices.Clone(entries), func(e backend.Entry) bool { return !strings.HasPrefix(e.Name, prefix) })
		for _, entry := range wanted[:min(len(wanted), headStartFiles)] {
			if entry.Size < 0 {
				room -= headStartBytes / 32
			}
			if room -= max(entry.Size, 0); room < 0 {
				break
			}
			file := backend.File{Kind: kind, Name: entry.Name}
			content := sync.OnceValues(func() ([]byte, error) { return load(h.ctx, file, entry.Size) })
			h.files[file] = content
			h.work.Go(func() {
				h.loads <- struct{}{}
				_, _ = content()
				<-h.loads
			})
		}
		return entries, err
	})
	h.lists[kind] = result
	h.work.Go(func() { _, _ = result() })
}

func take[K comparable, V any](mu *sync.Mutex, results map[K]V, key K) (V, bool) {
	mu.Lock()
	defer mu.Unlock()
	result, ok := results[key]
	delete(results, key)
	return result, ok
}

// discard forgets a listing that may have gone stale.
func (h *headStart) discard(kind backend.Kind) { take(&h.mu, h.lists, kind) }

// settle waits until a listing, if one is under way, has been made.
func (h *headStart) settle(kind backend.Kind) {
	h.mu.Lock()
	result := h.lists[kind]
	h.mu.Unlock()
	if result != nil {
		_, _ = result() // Its error is for whoever takes it.
	}
}

func (h *headStart) stop() {
	h.cancel()
	h.work.Wait()
}

// list returns the files of a kind, sorted by name.
func (r *Repository) list(ctx context.Context, kind backend.Kind) ([]backend.Entry, error) {
	if result, ok := take(&r.early.mu, r.early.lists, kind); ok {
		return result()
	}
	return listFiles(ctx, r.be, kind)
}

func listFiles(ctx context.Context, be backend.Backend, kind backend.Kind) ([]backend.Entry, error) {
	entries, err := be.List(ctx, kind)
	if err != nil && !errors.Is(err, backend.ErrNotFound) {
		return nil, fmt.Errorf("listing %s: %w", kind, err)
	}
	entries = slices.DeleteFunc(entries, func(e backend.Entry) bool {
		_, ok := parseID([]byte(e.Name))
		return !ok
	})
	slices.SortFunc(entries, func(a, b backend.Entry) int { return strings.Compare(a.Name, b.Name) })
	return slices.CompactFunc(entries, func(a, b backend.Entry) bool { return a.Name == b.Name }), nil
}
