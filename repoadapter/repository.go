// Package repoadapter reads restic repositories of format 1 and 2, and gives
// their content as recipes and their packs as containers.
//
// Open overlaps everything that needs no key with deriving the key. After that
// the order is Lock, Refresh of the index, then trees and data. Nothing is
// written to the repository but a lock file.
package repoadapter

import (
	"context"
	"crypto/aes"
	"crypto/cipher"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/internal/metacache"
)

// Options say how a repository is opened.
type Options struct {
	// Password is called once the repository is known to exist, and again after
	// each wrong answer, up to three times. ErrWrongPassword from it means no more.
	Password func(attempt int) (string, error)
	KeyHint  string // ID prefix of the key to try first
	// SnapshotHint is an ID prefix. Other snapshots are not fetched before they are asked for.
	SnapshotHint string
	KeyMemory    int64 // bounds deriving the key in parallel
	// CacheDir keeps encrypted metadata between runs. ResticCacheDir is only read. Both may be empty.
	CacheDir, ResticCacheDir string
	Warn                     func(message string) // may be nil
	// Waiting, if set, hears of a wait for the lock in place of Warn.
	Waiting func(message string)
	// Damaged, if set, hears of packs that gave a bad tree, even if another copy made up for it.
	Damaged func(*BlobError)
	// Mirror names a repository that is opened to stand in for another. It gets a cache of its own, even if it is a byte copy.
	Mirror string
}

// Repository is an opened repository. Its methods are safe for concurrent use.
type Repository struct {
	be      backend.Backend
	key     *polyaes.Key
	blinder cipher.Block
	config  config
	cache   *metacache.Cache
	tables  *tableStores
	warn    func(string)
	waiting func(string)
	damaged func(*BlobError)
	origin  string                // see Pack.Origin
	guard   atomic.Pointer[guard] // nil while there is no other source
	early   *headStart
	readers sync.Pool // of *treeReader
}

type config struct {
	Version    int    `json:"version"`
	ID         string `json:"id"`
	Polynomial string `json:"chunker_polynomial"`
}

// Open finds the key that the password opens. The caller keeps be open until after Close.
func Open(ctx context.Context, be backend.Backend, o Options) (*Repository, error) {
	r := &Repository{be: be, warn: o.Warn, waiting: o.Waiting, damaged: o.Damaged, origin: o.Mirror}
	if r.damaged == nil {
		r.damaged = func(*BlobError) {}
	}
	if r.warn == nil {
		r.warn = func(string) {}
	}
	if r.waiting == nil {
		r.waiting = r.warn
	}
	r.early = newHeadStart(ctx, be)
	if err := r.open(ctx, o); err != nil {
		r.Close()
		return nil, err
	}
	return r, nil
}

func (r *Repository) open(ctx context.Context, o Options) error {
	for _, kind := range []backend.Kind{backend.Key, backend.Snapshot, backend.Index} {
		r.early.list(kind)
	}
	sealedConfig, err := r.download(ctx, backend.File{Kind: backend.Config}, -1)
	if errors.Is(err, backend.ErrNotFound) {
		return fmt.Errorf("%w: unable to open config file: %w", ErrNoRepository, err)
	} else if err != nil {
		return fmt.Errorf("unable to open config file: %w", err)
	}
	if o.CacheDir != "" {
		// The repository's ID is encrypted, and the cache is wanted before the key is there.
		r.cache = metacache.Open(o.CacheDir, ID(sha256.Sum256(append([]byte(o.Mirror), sealedConfig...))).String(), r.warn)
	}
	borrowed, tellBorrowed := context.WithCancel(context.Background())
	defer tellBorrowed()
	load := r.unlessCachedBy(borrowed)
	r.early.fetchAll(backend.Snapshot, o.SnapshotHint, load)
	r.early.fetchAll(backend.Index, "", load)

	master, err := r.unlock(ctx, o)
	if err != nil {
		return err
	}
	r.key = master.key()
	secret := sha256.Sum256(append([]byte("restic-rush blinding 1\x00"), master.Encrypt...))
	if r.blinder, err = aes.NewCipher(secret[:]); err != nil {
		return err
	}
	r.tables = newTableStores(secret[:], r.cache, r.warn)
	if err := r.readConfig(sealedConfig); err != nil {
		return err
	}
	if o.ResticCacheDir != "" {
		r.cache.Borrow(filepath.Join(o.ResticCacheDir, r.ID().String()))
	}
	return nil
}

func (r *Repository) readConfig(sealed []byte) error {
	plain, err := r.decrypt(sealed)
	if err == nil {
		err = json.Unmarshal(plain, &r.config)
	}
	if err != nil {
		return fmt.Errorf("config file: %w; put back a copy of it from a replica", err)
	}
	if v := r.config.Version; v != 1 && v != 2 {
		return fmt.Errorf("unsupported repository version %d: restic-rush reads versions 1 and 2; use a newer restic-rush, or restic", v)
	}
	return nil
}

// ID identifies the repository.
func (r *Repository) ID() ID {
	if id, ok := parseID([]byte(r.config.ID)); ok {
		return id
	}
	return sha256.Sum256([]byte(r.config.ID))
}

// Polynomial is the parameter of the repository's chunker, or 0 if it is unreadable.
func (r *Repository) Polynomial() uint64 {
	polynomial, _ := strconv.ParseUint(r.config.Polynomial, 16, 64)
	return polynomial
}

// Blind maps a hash of plaintext to a name that tells nothing to someone without the key.
func (r *Repository) Blind(id ID) ID {
	r.blinder.Encrypt(id[:16], id[:16])
	r.blinder.Encrypt(id[16:], id[16:])
	return id
}

// Close ends background work.
func (r *Repository) Close() {
	r.early.stop()
	r.cache.Close()
}

// CleanupCache removes what no run has used for 30 days from a directory that served as Options.CacheDir.
func CleanupCache(dir string) error { return metacache.Cleanup(dir) }
