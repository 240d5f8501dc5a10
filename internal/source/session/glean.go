package session

import (
	"bufio"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/engine"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// gleaner keeps the chunks that lie in a bridged gap, and that a later window needs. Where
// packs mix the files of all windows, as after many renames, each would otherwise download them all.
type gleaner struct {
	index    *repoadapter.Index
	selected *catalog.Selection
	places   func() packPlaces
	shelf    *scratch.Shelf[repoadapter.Blob]
	room     atomic.Int64
}

func newGleaner(ix *repoadapter.Index, selected *catalog.Selection, space *scratch.Space) *gleaner {
	g := &gleaner{index: ix, selected: selected, shelf: scratch.NewShelf[repoadapter.Blob](space)}
	g.places = sync.OnceValue(func() packPlaces { return groupByPack(ix, space, selected.Chunks) })
	g.room.Store(space.Spare())
	return g
}

// pass reads a gap, which begins at an offset of the next chunk's pack and ends at that chunk.
func (g *gleaner) pass(r *repoadapter.Recipe, next, offset uint32, gap *bufio.Reader) error {
	end, pack := r.Chunks[next].Offset, r.Packs[r.Chunks[next].Container]
	var buffer []byte
	for _, place := range g.within(r.Blobs[next], pack, offset) {
		start, blob := uint32(place>>32), repoadapter.Blob(place)
		stored := g.index.Locate(blob).Stored
		if uint64(start)+uint64(stored) > uint64(end) {
			break
		} else if start < offset || !g.selected.NeededLater(blob) || g.shelf.Has(blob) || g.room.Add(-int64(stored)) < 0 {
			continue
		}
		buffer = slices.Grow(buffer[:0], int(stored))[:stored]
		if _, err := gap.Discard(int(start - offset)); err != nil {
			return err
		} else if _, err := io.ReadFull(gap, buffer); err != nil {
			return err
		}
		g.shelf.Put(blob, buffer)
		offset = start + stored
	}
	_, err := gap.Discard(int(end - offset))
	return err
}

// within returns the selection's places in a neighbour's pack, from an offset on.
func (g *gleaner) within(neighbour repoadapter.Blob, pack repoadapter.Pack, offset uint32) []uint64 {
	number := g.index.Locate(neighbour).Pack
	if g.room.Load() <= 0 || pack.Origin() != "" || g.index.Pack(number).ID != pack.ID || !g.selected.More() {
		return nil
	}
	places := g.places().of(number)
	from, _ := slices.BinarySearch(places, uint64(offset)<<32)
	return places[from:]
}

// gleaned is a gleaner's shelf in front of a plan's stage.
type gleaned struct {
	engine.Stage
	shelf *scratch.Shelf[repoadapter.Blob]
	blobs []repoadapter.Blob
	had   []bool // by chunk, when the plan was made, and not in the stage
}

func (g *gleaner) before(stage engine.Stage, staged func(uint32) bool, r *repoadapter.Recipe) *gleaned {
	had := make([]bool, len(r.Blobs))
	for chunk, blob := range r.Blobs {
		first := g.index.Locate(blob)
		had[chunk] = g.shelf.Has(blob) && !staged(uint32(chunk)) && g.index.Pack(first.Pack).ID == r.Packs[r.Chunks[chunk].Container].ID
	}
	return &gleaned{stage, g.shelf, r.Blobs, had}
}

func (g *gleaned) holds(chunk uint32) bool { return g.had[chunk] }

func (g *gleaned) Read(chunk int, dst []byte) error {
	if !g.had[chunk] {
		return g.Stage.Read(chunk, dst)
	} else if copy(dst, g.shelf.Get(g.blobs[chunk])) < len(dst) {
		return os.ErrNotExist
	}
	if g.Admits(chunk) { // It has been downloaded, though not as itself.
		g.Offer(chunk, dst)
	}
	return nil
}
