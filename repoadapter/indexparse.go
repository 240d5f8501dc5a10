package repoadapter

import (
	"fmt"
	"math"
	"slices"

	"github.com/restic-rush/restic-rush/internal/kernel/polyaes"
	"github.com/restic-rush/restic-rush/repoadapter/internal/blobtable"
	"github.com/restic-rush/restic-rush/repoadapter/internal/jsonscan"
)

// shortIndexEntry is the least bytes that restic spends on a blob in an index file.
const shortIndexEntry = 110

// indexParser decodes one index file at a time, into buffers that it reuses.
type indexParser struct {
	text    []byte
	packs   []blobtable.ID
	entries []blobtable.Entry // their pack numbers point into packs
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
	e := blobtable.Entry{Place: blobtable.Place{Pack: uint32(len(p.packs))}}
	var offset, stored, expanded, limit uint64
	for key := range s.Fields() {
		switch string(key) {
		case "id":
			e.ID = scanID(s)
		case "type":
			switch string(s.Text()) {
			case "data":
				limit = maxDataBlob
			case "tree":
				limit = maxTreeBlob
				e.Tree = true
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
	p.add(e, offset, stored, expanded, limit)
}

// add refuses an entry that cannot be true.
func (p *indexParser) add(e blobtable.Entry, offset, stored, expanded, limit uint64) {
	if stored < polyaes.Overhead || max(stored, expanded) > limit || offset > math.MaxUint32-stored {
		p.refused++
		return
	}
	e.Offset, e.Stored, e.Expanded = uint32(offset), uint32(stored), uint32(expanded)
	p.entries = append(p.entries, e)
}

func scanID(s *jsonscan.Scanner) ID {
	id, ok := parseID(s.Text())
	if !ok {
		s.Fail("an ID")
	}
	return id
}
