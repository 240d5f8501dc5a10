package dump

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"math"

	"github.com/restic-rush/restic-rush/internal/base/scratch"
)

// zipPartMembers is few enough for their headers to stay in memory.
const zipPartMembers = 4096

// The records that end an archive, by PKWARE's APPNOTE, 4.3.14 to 4.3.16.
type (
	zip64End struct {
		Signature                      uint32
		Length                         uint64 // of the rest
		MadeBy, Needs                  uint16
		Disk, DirectoryDisk            uint32
		MembersOnDisk, Members         uint64
		DirectorySize, DirectoryOffset uint64
	}
	zip64Locator struct {
		Signature, Disk uint32
		EndOffset       uint64
		Disks           uint32
	}
	zipEnd struct {
		Signature                      uint32
		Disk, DirectoryDisk            uint16
		MembersOnDisk, Members         uint16
		DirectorySize, DirectoryOffset uint32
		CommentLength                  uint16
	}
)

const (
	zip64EndSignature     = 0x06064b50
	zip64LocatorSignature = 0x07064b50
	zipEndSignature       = 0x06054b50
)

var errDirectoryLost = errors.New("a temporary file with the zip's directory cannot be read; choose another --cache-dir or TMPDIR, or --archive tar")

// zipArchive writes a zip in memory that does not grow with the members. A zip.Writer keeps
// every header for the directory, so each writes only a part, and their directories are joined.
type zipArchive struct {
	out     io.Writer
	offset  uint64        // in out
	ending  *bytes.Buffer // takes the place of out while a part is closed
	part    *zip.Writer
	members uint64

	shelf   *scratch.Shelf[uint32] // the directories of the first parts
	shelved uint32
	held    [][]byte // those that found no room there
}

func newZipArchive(out io.Writer, space *scratch.Space) *zipArchive {
	a := &zipArchive{out: out, shelf: scratch.NewShelf[uint32](space)}
	a.part = zip.NewWriter(a)
	return a
}

// Write is for the parts.
func (a *zipArchive) Write(data []byte) (int, error) {
	if a.ending != nil {
		return a.ending.Write(data)
	}
	a.offset += uint64(len(data))
	return a.out.Write(data)
}

// create begins a member that comes compressed.
func (a *zipArchive) create(h *zip.FileHeader) (io.Writer, error) {
	if a.members > 0 && a.members%zipPartMembers == 0 {
		if err := a.closePart(); err != nil {
			return nil, err
		}
		a.part = zip.NewWriter(a)
		a.part.SetOffset(int64(a.offset))
	}
	a.members++
	return a.part.CreateRaw(h)
}

// closePart writes the end of the part's last member, and sets its directory aside.
func (a *zipArchive) closePart() error {
	ending := &bytes.Buffer{}
	err := a.part.Flush()
	if err == nil {
		a.ending = ending
		err = a.part.Close()
		a.ending = nil
	}
	if err != nil {
		return err
	}
	var end zipEnd
	rest := cutRecord(ending.Bytes(), &end)
	size := uint64(end.DirectorySize)
	if end.DirectoryOffset == math.MaxUint32 {
		var end64 zip64End
		rest = cutRecord(cutRecord(rest, &zip64Locator{}), &end64)
		size = end64.DirectorySize
	}
	start := uint64(len(rest)) - size
	if a.shelf.Put(a.shelved, rest[start:]); a.shelf.Full() {
		a.held = append(a.held, rest[start:])
	} else {
		a.shelved++
	}
	_, err = a.Write(rest[:start])
	return err
}

// cutRecord decodes the end of data, and returns what comes before.
func cutRecord[R zipEnd | zip64Locator | zip64End](data []byte, record *R) []byte {
	start := len(data) - binary.Size(record)
	_, _ = binary.Decode(data[start:], binary.LittleEndian, record) // The size is right.
	return data[:start]
}

func (a *zipArchive) close() error {
	if err := a.closePart(); err != nil {
		return err
	}
	start := a.offset
	for n := range a.shelved {
		if directory := a.shelf.Get(n); directory == nil {
			return errDirectoryLost
		} else if _, err := a.Write(directory); err != nil {
			return err
		}
	}
	for _, directory := range a.held {
		if _, err := a.Write(directory); err != nil {
			return err
		}
	}
	return a.writeEnd(start, a.offset-start)
}

func (a *zipArchive) writeEnd(start, size uint64) error {
	end := zipEnd{Signature: zipEndSignature, MembersOnDisk: uint16(a.members), Members: uint16(a.members), DirectorySize: uint32(size), DirectoryOffset: uint32(start)}
	if a.members >= math.MaxUint16 || max(start, size) >= math.MaxUint32 {
		const signatureAndLength = 12
		err := binary.Write(a, binary.LittleEndian, struct {
			End     zip64End
			Locator zip64Locator
		}{
			zip64End{
				Signature: zip64EndSignature, Length: uint64(binary.Size(zip64End{}) - signatureAndLength), MadeBy: zip64Version, Needs: zip64Version,
				MembersOnDisk: a.members, Members: a.members, DirectorySize: size, DirectoryOffset: start,
			},
			zip64Locator{Signature: zip64LocatorSignature, EndOffset: start + size, Disks: 1},
		})
		if err != nil {
			return err
		}
		end.MembersOnDisk, end.Members, end.DirectorySize, end.DirectoryOffset = math.MaxUint16, math.MaxUint16, math.MaxUint32, math.MaxUint32
	}
	return binary.Write(a, binary.LittleEndian, end)
}
