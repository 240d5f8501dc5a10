package planner

import (
	"cmp"
	"slices"

	"github.com/restic-rush/restic-rush/cache"
	"github.com/restic-rush/restic-rush/planner/recipe"
)

// piece is a part of an extent that is read once, at its first use.
type piece struct {
	uses  []uint32 // a part of layout.uses
	first uint32   // the lowest of them
}

// pieces divides the extents into parts that do not overlap. An extent is cut
// wherever all that follows is first needed by later loads than what precedes,
// so that a container consumed from start to end is still read bit by bit.
func (b *builder) pieces(extents []recipe.Chunk, loads []uint32) []piece {
	var pieces []piece
	// Walking backwards, a piece ends at each chunk whose first load is the earliest so far.
	end, earliest, extent := len(b.uses), uint32(0), uint32(Staged)
	closePiece := func(from int) {
		if from < end {
			pieces = append(pieces, piece{b.uses[from:end], slices.Min(b.uses[from:end])})
		}
		end = from
	}
	for to := len(b.uses); to > 0; {
		from, chunk := to-1, b.Refs[b.uses[to-1]]
		for from > 0 && b.Refs[b.uses[from-1]] == chunk {
			from--
		}
		if load := loads[b.uses[from]]; extents[chunk].Container != extent || load < earliest {
			closePiece(to)
			earliest, extent = load, extents[chunk].Container
		}
		to = from
	}
	closePiece(0)
	return pieces
}

// writeEarly rewrites loads so that each piece is read once, and defers the
// positions whose chunks cannot wait.
func (b *builder) writeEarly(v view, loads []uint32) {
	extents, _ := b.extents(&b.Options)
	pieces := b.pieces(extents, loads)
	for i, piece := range pieces {
		for _, p := range piece.uses {
			extents[b.Refs[p]].Container, loads[p] = uint32(i), piece.first
		}
	}
	b.deferred = widen(v, cache.EarlyWrites(v.recipe(extents, make([]uint32, len(pieces))), v.memory))
}

// spill rewrites loads so that as many pieces as the stage has room for are read
// once. It defers the positions of their later loads, and returns those loads by
// position: the stage serves them, in no more memory than they had.
func (b *builder) spill(loads []uint32) (fromStage []uint32) {
	extents, _ := b.extents(&b.Options)
	fromStage, b.deferred = slices.Clone(loads), make([]bool, len(loads))
	room := b.Spill
	for _, s := range b.spillChoices(b.pieces(extents, loads), loads) {
		if s.bytes > room {
			continue
		}
		room -= s.bytes
		for _, p := range s.uses {
			b.deferred[p] = fromStage[p] != fromStage[s.first]
			loads[p] = s.first
		}
	}
	return fromStage
}

type spillChoice struct {
	piece
	bytes int64   // that the piece takes in the stage
	gain  float64 // deliveries saved for each chunk spilled, weighted by size
}

// spillChoices returns the pieces, those that gain most from the stage first.
func (b *builder) spillChoices(pieces []piece, loads []uint32) []spillChoice {
	choices := make([]spillChoice, len(pieces))
	for i, piece := range pieces {
		s := spillChoice{piece: piece}
		for uses := piece.uses; len(uses) > 0; {
			n, stored := runLength(uses, b.Refs), b.stored(b.Refs[uses[0]])
			load, spilled := loads[piece.first], false
			for _, p := range uses[:n] {
				if loads[p] != load {
					load, spilled = loads[p], true
					s.gain += float64(stored)
				}
			}
			if spilled {
				s.bytes += stored
			}
			uses = uses[n:]
		}
		s.gain /= float64(s.bytes + 1)
		choices[i] = s
	}
	slices.SortStableFunc(choices, func(x, y spillChoice) int { return cmp.Compare(y.gain, x.gain) })
	return choices
}
