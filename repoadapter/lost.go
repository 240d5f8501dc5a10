package repoadapter

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/internal/blobtable"
)

// LostName stands for the snapshot that FindLost makes up.
const LostName = "lost"

// FindLost makes up a snapshot of the root trees that no snapshot names, each in a folder named after its ID.
// It reads every tree, and calls seen after each. The snapshot holds only for ix.
func (r *Repository) FindLost(ctx context.Context, ix *Index, seen func()) (*Snapshot, error) {
	if err := ix.AddUnlisted(); err != nil {
		return nil, err
	}
	trees := r.Trees(ctx, ix, TreeOptions{Sweep: true})
	defer trees.Close()
	search := &lostSearch{Trees: trees, seen: seen}
	if err := search.markSnapshots(ctx); err != nil {
		return nil, err
	} else if err := search.readAll(ctx); err != nil {
		return nil, err
	}
	folders, err := search.folders(ctx)
	if err != nil {
		return nil, err
	} else if len(folders) == 0 {
		return nil, r.explainNothingLost(ctx, ix)
	}
	root, err := json.Marshal(map[string][]lostFolder{"nodes": folders})
	if err != nil {
		return nil, err
	}
	id := ID(sha256.Sum256(root))
	newest := slices.MaxFunc(folders, func(a, b lostFolder) int { return a.ModTime.Compare(b.ModTime) }).ModTime
	return &Snapshot{ID: id, Tree: id, Time: newest, Paths: []string{"/"}, Lost: true}, ix.addTree(id, root)
}

// explainNothingLost blames a prune only if every pack has been searched.
func (r *Repository) explainNothingLost(ctx context.Context, ix *Index) error {
	if ix.rescue.Load() == nil {
		packs, err := listFiles(ctx, r.be, backend.Pack)
		if err != nil {
			return err
		} else if n := len(ix.unlisted(r, packs)); n > 0 {
			return fmt.Errorf("%w among the trees of the index, which lacks %d of the packs; "+
				"`restic-rush plan lost` searches those too, and `restic repair index` adds them", ErrNoSnapshot, n)
		}
	}
	return fmt.Errorf("every tree belongs to a snapshot, and a prune has removed any that were forgotten: %w", ErrNoSnapshot)
}

type lostSearch struct {
	*Trees
	seen func()

	mu              sync.Mutex
	readable, named blobSet
	unreadable      []Blob
}

type blobSet []uint64

func (s blobSet) has(b Blob) bool { return int(b/64) < len(s) && s[b/64]&(1<<(b%64)) != 0 }

func (s *blobSet) add(b Blob) {
	if b != NoBlob {
		*s = append(*s, make([]uint64, max(int(b/64)+1-len(*s), 0))...)
		(*s)[b/64] |= 1 << (b % 64)
	}
}

// markSnapshots passes over a damaged snapshot file, so that its tree counts as lost.
func (s *lostSearch) markSnapshots(ctx context.Context) error {
	entries, err := s.repo.list(ctx, backend.Snapshot)
	if err != nil {
		return err
	}
	return forEach(ctx, entries, func(ctx context.Context, _ int, entry backend.Entry) error {
		snapshot, err := s.repo.loadSnapshot(ctx, entry)
		if IsDamage(err) {
			s.repo.warn(fmt.Sprintf("%v; its tree counts as lost", err))
			return nil
		} else if err != nil {
			return err
		}
		root := s.index.find(snapshot.Tree, true)
		s.mu.Lock()
		defer s.mu.Unlock()
		s.named.add(root)
		return nil
	})
}

func (s *lostSearch) readAll(ctx context.Context) error {
	group, groupCtx := errgroup.WithContext(ctx)
	group.SetLimit(parallelFiles)
	for tree := range s.index.distinct(true) {
		if groupCtx.Err() != nil {
			break
		} else if _, own := s.index.findOwn(s.index.ID(tree), true); own == indexFiles || own == packHeaders {
			group.Go(func() error { return s.readTree(groupCtx, tree) })
		}
	}
	return errors.Join(group.Wait(), ctx.Err(), s.index.err())
}

func (s *lostSearch) readTree(ctx context.Context, tree Blob) error {
	nodes, err := s.Load(ctx, &Node{Subtree: tree})
	if err != nil && !IsDamage(err) {
		return err
	}
	s.seen()
	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		s.unreadable = append(s.unreadable, tree)
		return nil
	}
	s.readable.add(tree)
	for i := range nodes {
		s.named.add(nodes[i].Subtree)
	}
	return nil
}

// lostFolder is a node as restic's JSON has it.
type lostFolder struct {
	Name       string      `json:"name"`
	Type       string      `json:"type"`
	Mode       fs.FileMode `json:"mode"`
	ModTime    time.Time   `json:"mtime"`
	AccessTime time.Time   `json:"atime"`
	UID        int         `json:"uid"`
	GID        int         `json:"gid"`
	Subtree    string      `json:"subtree"`
}

// folders are private to the user, like a target that a restore creates, and as new as their newest entry.
func (s *lostSearch) folders(ctx context.Context) (folders []lostFolder, err error) {
	if n := len(s.unreadable); n > 0 {
		s.repo.warn(fmt.Sprintf("%s cannot be read, such as %s; the directories there count as lost", plural.Of(n, "tree"), s.index.ID(s.unreadable[0]).Short()))
	}
	var roots []Blob
	sharing := map[string]int{}
	for tree := range Blob(s.index.Len()) {
		if s.readable.has(tree) && !s.named.has(tree) {
			roots = append(roots, tree)
			sharing[s.index.ID(tree).Short()]++
		}
	}
	for _, tree := range roots {
		nodes, err := s.Load(ctx, &Node{Subtree: tree})
		if err != nil {
			return nil, err
		}
		id, newest := s.index.ID(tree), time.Unix(0, 0).UTC()
		for i := range nodes {
			if t := nodes[i].ModTime.Time().UTC(); t.After(newest) && t.Year() <= 9999 {
				newest = t
			}
		}
		name := id.Short()
		if sharing[name] > 1 {
			name = id.String()
		}
		folders = append(folders, lostFolder{name, Dir.String(), fs.ModeDir | 0o700, newest, newest, max(os.Getuid(), 0), max(os.Getgid(), 0), id.String()})
	}
	slices.SortFunc(folders, func(a, b lostFolder) int { return bytes.Compare([]byte(a.Name), []byte(b.Name)) })
	return folders, nil
}

// addTree puts a tree in a pack that exists in memory alone, so that it is read like any other.
func (ix *Index) addTree(id ID, tree []byte) error {
	sealed := ix.repo.key.Seal(tree)
	builder := new(blobtable.Store).NewBuilder()
	defer builder.Close()
	if err := builder.Add(LostName, []blobtable.ID{id}, []blobtable.Entry{{ID: id, Place: blobtable.Place{Stored: uint32(len(sealed)), Tree: true}}}, 0); err != nil {
		return err
	}
	table, err := builder.Finish()
	if err != nil {
		return err
	}
	return ix.add(&Repository{be: memoryPack{content: sealed}, key: ix.repo.key, origin: LostName}, table, madeUp)
}

// memoryPack is a back end that can only open its one pack.
type memoryPack struct {
	backend.Backend
	content []byte
}

func (p memoryPack) Open(_ context.Context, _ backend.File, offset, length int64) (io.ReadCloser, error) {
	return io.NopCloser(io.NewSectionReader(bytes.NewReader(p.content), offset, length)), nil
}
