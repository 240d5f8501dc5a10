package repoadapter

import (
	"cmp"
	"context"
	"runtime"
	"slices"
)

// TreeOptions say how many of a repository's trees are likely to be needed.
type TreeOptions struct {
	// Sweep trades bytes for requests: a pack of trees is fetched whole at once.
	// Without it that happens only when many of the pack's trees have been asked for.
	Sweep bool
	// Thrifty has bytes count several times over: where other machines fetch the same trees, or trees are most of the download.
	Thrifty bool
	// Prefetch has all tree packs fetched ahead if together they are no larger than this.
	Prefetch int64
	// Memory bounds the tree packs that are held. 0 stands for 48 MiB.
	Memory int64
	// Spare, if set, keeps the stored trees that the cache does not, so that none is fetched twice.
	Spare Shelf[Blob]
	// Evicted, if set, must be empty. It takes the packs that fall out of memory, and that the cache does not have.
	Evicted Shelf[uint32]
}

// Shelf keeps encrypted bytes. It may lose or spoil them.
type Shelf[K comparable] interface {
	Put(key K, stored []byte)
	// Get returns nil, or a buffer of the caller's own.
	Get(key K) []byte
}

// Trees loads directories. Its methods are safe for concurrent use.
type Trees struct {
	repo     *Repository
	index    *Index
	packs    *treePacks
	spare    Shelf[Blob]
	salvage  *Salvage
	stop     context.CancelFunc
	decoding chan struct{} // bounds the buffers in use, however many loads wait for the network
}

// treeReader holds the buffers for decoding one tree.
type treeReader struct {
	decoder *Decoder
	plain   []byte
	parser  treeParser
}

// keptTreeBuffer is the largest buffer that is kept for the next tree.
const keptTreeBuffer = 4 << 20

// Trees returns a loader, which must be closed.
func (r *Repository) Trees(ctx context.Context, ix *Index, o TreeOptions) *Trees {
	ctx, stop := context.WithCancel(ctx)
	return &Trees{
		stop: stop, repo: r, index: ix, spare: o.Spare, salvage: ix.NewSalvage(r.damaged),
		packs: newTreePacks(ctx, r, ix, o), decoding: make(chan struct{}, runtime.GOMAXPROCS(0)),
	}
}

// Root returns a directory node that stands for the top of a snapshot.
func (ix *Index) Root(snapshot *Snapshot) *Node {
	root := &Node{Type: Dir, Subtree: ix.tree(snapshot.Tree), Owner: &Owner{}, Extra: &Extra{}}
	if root.Subtree == NoBlob {
		root.Extra.Missing = cmp.Or(ix.err(), notIndexed(snapshot.Tree))
	}
	return root
}

// Load returns the entries of a directory, as the snapshot lists them.
func (t *Trees) Load(ctx context.Context, dir *Node) ([]Node, error) { return t.load(ctx, dir, nil) }

// LoadWithStatus is Load, and also returns the status of each entry.
func (t *Trees) LoadWithStatus(ctx context.Context, dir *Node) (nodes []Node, statuses []Status, err error) {
	nodes, err = t.load(ctx, dir, &statuses)
	return nodes, statuses, err
}

func (t *Trees) load(ctx context.Context, dir *Node, statuses *[]Status) ([]Node, error) {
	if dir.Subtree == NoBlob {
		return nil, dir.Extra.Missing
	}
	id, l := t.index.ID(dir.Subtree), t.index.cheapest(dir.Subtree)
	pack := t.index.Pack(l.Pack)
	stored, err := t.read(ctx, dir.Subtree, l)
	if err != nil && !IsDamage(err) {
		return nil, err
	}

	t.decoding <- struct{}{}
	defer func() { <-t.decoding }()
	reader, ok := t.repo.readers.Get().(*treeReader)
	if !ok {
		reader = &treeReader{decoder: t.repo.NewDecoder()}
	}
	if l.Size <= keptTreeBuffer {
		defer t.repo.readers.Put(reader)
	}
	reader.plain = slices.Grow(reader.plain[:0], int(l.Size)+DecodeSlack)[:l.Size]
	if err != nil || reader.decoder.For(pack).decodeVerified(reader.plain, stored, l.Compressed, id) != nil {
		pack.from.cache.Forget(pack.file())
		if err := t.loadAnyCopy(ctx, dir.Subtree, reader); err != nil {
			return nil, err
		}
	}
	reader.parser.statuses = statuses
	nodes, err := reader.parser.parse(t.index, reader.plain)
	if err != nil {
		return nil, pack.blame(id, err)
	}
	return nodes, t.index.err()
}

// read returns a stored tree, unverified, in a buffer of the caller's own.
func (t *Trees) read(ctx context.Context, tree Blob, l Location) ([]byte, error) {
	if t.spare != nil {
		if stored := t.spare.Get(tree); len(stored) == int(l.Stored) {
			return stored, nil
		}
	}
	stored, cached, err := t.packs.read(ctx, l)
	if err == nil && !cached && t.spare != nil {
		t.spare.Put(tree, stored)
	}
	return stored, err
}

// loadAnyCopy goes past every cache.
func (t *Trees) loadAnyCopy(ctx context.Context, b Blob, reader *treeReader) error {
	tree := &Wanted{Blob: b, Plain: reader.plain}
	if err := t.salvage.Load(ctx, reader.decoder, tree); err != nil {
		return err
	} else if tree.Lost != nil {
		return tree.Lost
	}
	return nil
}

// Close ends the fetches that nobody waits for.
func (t *Trees) Close() {
	t.stop()
	t.packs.fetches.Wait()
}
