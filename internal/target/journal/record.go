package journal

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/binary"
	"hash/crc32"
	"io"
	"slices"
)

// header starts a log, and carries the format's version.
const header = "restic-rush recovery log 1\n"

const recordSize = 48

// File is an inode that is meant to hold some content.
type File struct {
	Inode   uint64
	Content [16]byte // a keyed hash of the content's chunk IDs
}

func (f File) compare(other File) int {
	return cmp.Or(cmp.Compare(f.Inode, other.Inode), bytes.Compare(f.Content[:], other.Content[:]))
}

// Stamp is an inode's change time, which any write to it moves.
type Stamp struct {
	Sec  int64
	Nsec uint32
}

// Before tells whether s is earlier than t.
func (s Stamp) Before(t Stamp) bool { return s.Sec < t.Sec || s.Sec == t.Sec && s.Nsec < t.Nsec }

// Range is the chunks of a file from number From up to, but without, To.
type Range struct{ From, To uint32 }

type record struct {
	File
	Stamp
	Range
}

func (r record) appendTo(buf []byte) []byte {
	le, start := binary.LittleEndian, len(buf)
	buf = append(le.AppendUint64(buf, r.Inode), r.Content[:]...)
	buf = le.AppendUint32(le.AppendUint64(buf, uint64(r.Sec)), r.Nsec)
	buf = le.AppendUint32(le.AppendUint32(buf, r.From), r.To)
	return le.AppendUint32(buf, crc32.ChecksumIEEE(buf[start:]))
}

// parse returns the intact records, sorted by file. A log of another version has none.
func parse(log io.Reader) []record {
	records, in := []record{}, bufio.NewReader(log)
	buf := make([]byte, recordSize)
	if _, err := io.ReadFull(in, buf[:len(header)]); err != nil || string(buf[:len(header)]) != header {
		return records
	}
	for le := binary.LittleEndian; len(records) < MostRecords; {
		if _, err := io.ReadFull(in, buf); err != nil {
			break
		}
		r := record{
			File{le.Uint64(buf), [16]byte(buf[8:])},
			Stamp{int64(le.Uint64(buf[24:])), le.Uint32(buf[32:])},
			Range{le.Uint32(buf[36:]), le.Uint32(buf[40:])},
		}
		if le.Uint32(buf[44:]) == crc32.ChecksumIEEE(buf[:44]) && r.From < r.To {
			records = append(records, r)
		}
	}
	slices.SortStableFunc(records, func(a, b record) int { return a.compare(b.File) })
	return records
}
