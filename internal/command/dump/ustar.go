package dump

import (
	"encoding/binary"

	"github.com/restic-rush/restic-rush/repoadapter"
)

// Where the fields of a ustar header start.
const (
	nameAt     = 0
	modeAt     = 100
	uidAt      = 108
	gidAt      = 116
	sizeAt     = 124
	timeAt     = 136
	checksumAt = 148
	typeAt     = 156
	linkAt     = 157
	magicAt    = 257
	userAt     = 265
	groupAt    = 297
	deviceAt   = 329
	prefixAt   = 345
)

// plainHeader is libraryHeader for the usual member, which needs no extension,
// and many times faster (BenchmarkHeader). It returns false for any other.
func plainHeader(block *[blockSize]byte, m *member) bool {
	n := m.node
	slash, link := "", ""
	switch n.Type {
	case repoadapter.Dir:
		slash = "/"
	case repoadapter.Symlink:
		link = n.Extra.LinkTarget
	}
	seconds := n.ModTime.Sec + int64(n.ModTime.Nsec/5e8) // rounded
	clear(block[:])
	fits := len(n.Extra.Xattrs) == 0 &&
		putText(block[nameAt:modeAt], m.dir, n.Name, slash) &&
		putOctal(block[modeAt:uidAt], tarMode(n.Mode)) &&
		putOctal(block[uidAt:gidAt], uint64(n.Owner.UID)) &&
		putOctal(block[gidAt:sizeAt], uint64(n.Owner.GID)) &&
		putOctal(block[sizeAt:timeAt], tarSize(m)) &&
		putOctal(block[timeAt:checksumAt], uint64(seconds)) &&
		putText(block[linkAt:magicAt], link) &&
		putText(block[userAt:groupAt], n.Owner.User) &&
		putText(block[groupAt:deviceAt], n.Owner.Group)
	block[typeAt] = tarType(n)
	copy(block[magicAt:userAt], "ustar\x0000")
	copy(block[deviceAt:prefixAt], "0000000\x000000000")
	setChecksum(block)
	return fits
}

// putText writes parts end to end, if they are ASCII and fit.
func putText(field []byte, parts ...string) bool {
	for _, part := range parts {
		if len(part) > len(field) {
			return false
		}
		for i := range len(part) {
			if part[i] == 0 || part[i] > 0x7f {
				return false
			}
		}
		field = field[copy(field, part):]
	}
	return true
}

// putOctal leaves the field's last byte as it is.
func putOctal(field []byte, value uint64) bool {
	for i := len(field) - 2; i >= 0; i-- {
		field[i], value = '0'+byte(value&7), value>>3
	}
	return value == 0
}

func setChecksum(block *[blockSize]byte) {
	copy(block[checksumAt:typeAt], "        ")
	// Four 16-bit sums side by side. None can overflow, at 128 bytes each.
	const evenBytes = 0x00ff00ff00ff00ff
	var lanes uint64
	for i := 0; i < blockSize; i += 8 {
		word := binary.LittleEndian.Uint64(block[i:])
		lanes += word&evenBytes + word>>8&evenBytes
	}
	putOctal(block[checksumAt:typeAt-1], lanes&0xffff+lanes>>16&0xffff+lanes>>32&0xffff+lanes>>48)
	block[typeAt-2] = 0
}
