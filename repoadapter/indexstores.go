package repoadapter

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"

	"github.com/restic-rush/restic-rush/repoadapter/internal/blobtable"
	"github.com/restic-rush/restic-rush/repoadapter/internal/metacache"
)

const (
	// keptIndexDir has the format's version: another format gets another directory.
	keptIndexDir = "lookup-v1"
	// tableMemory is the size of a table of about 140,000 entries, which are parsed in less time than a key is derived.
	tableMemory = 8 << 20
)

// tableStores are the places for a repository's index, best first: the cache, a temporary file, memory.
type tableStores struct {
	warn   func(string)
	stores []*blobtable.Store
	failed sync.Map // has the stores that could not be written
}

func newTableStores(secret []byte, cache *metacache.Cache, warn func(string)) *tableStores {
	s := &tableStores{warn: warn}
	add := func(dir string, keep bool) {
		s.stores = append(s.stores, &blobtable.Store{Secret: secret, Dir: dir, Keep: keep, Memory: tableMemory})
	}
	if dir := cache.Subdir(keptIndexDir); dir != "" {
		add(dir, true)
	}
	if info, err := os.Stat("/var/tmp"); err == nil && info.IsDir() && os.Getenv("TMPDIR") == "" {
		add("/var/tmp", false) // /tmp is often memory.
	}
	add(os.TempDir(), false)
	add("", false)
	return s
}

// kept opens the tables that earlier runs have made of these index files, whose names are sorted.
func (s *tableStores) kept(files []string) []*blobtable.Table {
	if !s.stores[0].Keep {
		return nil
	}
	return s.stores[0].Kept(func(name string) bool {
		_, listed := slices.BinarySearch(files, name)
		return listed
	})
}

// build makes a table in the best place that works. So fill may be called more than once.
func (s *tableStores) build(keep bool, fill func(*blobtable.Builder) error) (table *blobtable.Table, err error) {
	for i, store := range s.stores {
		if _, failed := s.failed.Load(store); failed || store.Keep && !keep {
			continue
		}
		builder := store.NewBuilder()
		if err = fill(builder); err == nil {
			table, err = builder.Finish()
		}
		builder.Close()
		if !errors.Is(err, blobtable.ErrStorage) {
			break
		}
		s.failed.Store(store, true)
		if store.Keep {
			s.warn(fmt.Sprintf("%v; going on without keeping it; choose another --cache-dir or pass --no-cache", err))
		} else if s.stores[i+1].Dir == "" {
			s.warn(fmt.Sprintf("%v; holding it in memory; set TMPDIR to a directory with room", err))
		}
	}
	return table, err
}
