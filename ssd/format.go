package ssd

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

const (
	formatVersion = 1

	// Headers and map entries are records of one size, which divides a disk
	// sector, so an interrupted write leaves each of them either old or new.
	recordSize = 64
	checksumAt = recordSize - 4

	markerMagic  = "RUSHSTAG"
	segmentMagic = "RUSHSEGM"
	mapMagic     = "RUSHSMAP"
)

var (
	errDamaged = errors.New("bad record")
	errNewer   = errors.New("newer format")

	le         = binary.LittleEndian
	castagnoli = crc32.MakeTable(crc32.Castagnoli)
)

type record = [recordSize]byte

func seal(r *record) {
	le.PutUint32(r[checksumAt:], crc32.Checksum(r[:checksumAt], castagnoli))
}

func intact(r *record) bool {
	return le.Uint32(r[checksumAt:]) == crc32.Checksum(r[:checksumAt], castagnoli)
}

// header starts every file. Only the marker uses its fields.
type header struct {
	size int64
	runs uint32
}

func (h header) encode(magic string) []byte {
	var r record
	copy(r[:], magic)
	le.PutUint32(r[8:], formatVersion)
	le.PutUint32(r[12:], h.runs)
	le.PutUint64(r[16:], uint64(h.size))
	seal(&r)
	return r[:]
}

func parseHeader(data []byte, magic string) (header, error) {
	if len(data) < recordSize || string(data[:len(magic)]) != magic || !intact((*record)(data)) {
		return header{}, errDamaged
	}
	switch version := le.Uint32(data[8:]); {
	case version > formatVersion:
		return header{}, fmt.Errorf("%w %d", errNewer, version)
	case version < formatVersion:
		return header{}, errDamaged
	}
	return header{runs: le.Uint32(data[12:]), size: int64(le.Uint64(data[16:]))}, nil
}

// entry is a map's record of one chunk.
type entry struct {
	id             ID
	offset, stored uint32
	history
}

// history is what the rules know of a chunk.
type history struct {
	lastRun  uint32 // the last run that needed it; the fields below date from then
	uses     uint32 // how many runs needed it
	refs     uint32
	stretch  uint32 // Want.Run
	position uint32 // its index among the wants
}

func (e *entry) encode(r *record) {
	copy(r[:], e.id[:])
	for i, v := range [...]uint32{e.offset, e.stored, e.lastRun, e.uses, e.refs, e.stretch, e.position} {
		le.PutUint32(r[len(e.id)+4*i:], v)
	}
	seal(r)
}

// decode reports whether r is intact and lies within a segment of the given size.
func (e *entry) decode(r *record, segmentSize int64) bool {
	e.id = ID(r[:32])
	e.offset, e.stored = le.Uint32(r[32:]), le.Uint32(r[36:])
	e.lastRun, e.uses, e.refs = le.Uint32(r[40:]), le.Uint32(r[44:]), le.Uint32(r[48:])
	e.stretch, e.position = le.Uint32(r[52:]), le.Uint32(r[56:])
	return intact(r) && e.offset >= recordSize && int64(e.offset)+int64(e.stored) <= segmentSize
}
