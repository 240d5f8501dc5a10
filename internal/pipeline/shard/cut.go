package shard

import (
	"encoding/binary"
	"errors"
	"iter"
	"math"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// Alignment divides every offset at which a file is split. It is the largest page size in use, so no two machines write to one page.
const Alignment = 64 << 10

// End is the To of a file's last Part.
const End = math.MaxInt64

// Cut gives every entry of a selection to one shard, and the parts of some large files to several.
type Cut struct {
	count int
	runs  []run // in order; the first starts at the start
}

// position is a byte of the entry with this number, counting from 0 in the order of the windows.
type position struct {
	entry  uint64
	offset int64
}

// run is all from its position up to that of the next.
type run struct {
	position
	owner uint32 // a shard's number; while cutting, a bundle's
}

// Count is the number of shards.
func (c *Cut) Count() int { return c.count }

// Part is the bytes of a file that one shard writes.
type Part struct {
	Shard    int
	From, To int64
}

// Span is the content that a Part takes.
type Span struct {
	// Chunks lie in the part, though the first and the last may reach out of it.
	Chunks []repoadapter.Blob
	First  int   // the number of the first in its file
	Offset int64 // of the first
	Bytes  int64 // of the part
}

// Spans yields some parts of a file, which must be in order, each with its content.
func Spans(index Index, content []repoadapter.Blob, parts []Part) iter.Seq2[Part, Span] {
	size := func(chunk int) int64 { return int64(index.Locate(content[chunk]).Size) }
	return func(yield func(Part, Span) bool) {
		var first int
		var offset int64
		for _, part := range parts {
			for ; first < len(content) && offset+size(first) <= part.From; first++ {
				offset += size(first)
			}
			last, end := first, offset
			for ; last < len(content) && end < part.To; last++ {
				end += size(last)
			}
			if !yield(part, Span{content[first:last], first, offset, max(min(end, part.To)-part.From, 0)}) {
				return
			}
		}
	}
}

// Cursor follows one pass over the selection.
type Cursor struct {
	runs  []run // from the current one on
	entry uint64
	parts []Part
}

// Cursor starts before the first entry.
func (c *Cut) Cursor() *Cursor { return &Cursor{runs: c.runs} }

// Next returns the parts of the next entry in order: just one, unless it is a split file.
// They are valid until the next call.
func (c *Cursor) Next() []Part {
	if len(c.runs) > 1 && c.runs[1].position == (position{c.entry, 0}) {
		c.runs = c.runs[1:]
	}
	c.parts = append(c.parts[:0], Part{int(c.runs[0].owner), 0, End})
	for len(c.runs) > 1 && c.runs[1].entry == c.entry {
		c.runs = c.runs[1:]
		c.parts[len(c.parts)-1].To = c.runs[0].offset
		c.parts = append(c.parts, Part{int(c.runs[0].owner), c.runs[0].offset, End})
	}
	c.entry++
	return c.parts
}

// MarshalBinary gives unsigned varints: the number of shards, and then for each run how many entries
// it starts after the one before, its offset in units of Alignment, and its shard.
func (c *Cut) MarshalBinary() ([]byte, error) {
	data := binary.AppendUvarint(nil, uint64(c.count))
	var previous uint64
	for _, r := range c.runs {
		for _, n := range []uint64{r.entry - previous, uint64(r.offset / Alignment), uint64(r.owner)} {
			data = binary.AppendUvarint(data, n)
		}
		previous = r.entry
	}
	return data, nil
}

var errMalformed = errors.New("the cut is malformed")

// UnmarshalBinary refuses anything but a cut that gives each byte to one of its shards.
func (c *Cut) UnmarshalBinary(data []byte) error {
	sound := true
	next := func(least, most uint64) uint64 {
		n, size := binary.Uvarint(data)
		sound, data = sound && size > 0 && n >= least && n <= most, data[max(size, 0):]
		return n
	}
	*c = Cut{count: int(next(1, MaxCount))}
	var at position
	for sound && len(data) > 0 {
		step, offset := next(0, math.MaxUint32), int64(next(0, End/Alignment))*Alignment
		if len(c.runs) == 0 {
			sound = sound && step == 0 && offset == 0
		} else {
			sound = sound && (step > 0 || offset > at.offset)
		}
		at = position{at.entry + step, offset}
		c.runs = append(c.runs, run{at, uint32(next(1, uint64(c.count)))})
	}
	if !sound || len(c.runs) == 0 {
		return errMalformed
	}
	return nil
}
