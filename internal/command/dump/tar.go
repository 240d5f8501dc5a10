package dump

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"strconv"

	"github.com/restic-rush/restic-rush/repoadapter"
)

const blockSize = 512

var zeroBlocks [2 * blockSize]byte

// tarEncoder writes the same bytes as restic does through archive/tar.
type tarEncoder struct {
	out     io.Writer
	block   [blockSize]byte
	padding uint64 // due after the present member
	owed    uint64 // of its content
}

func (e *tarEncoder) begin(m *member) error {
	header := e.block[:]
	if !plainHeader(&e.block, m) {
		var err error
		if header, err = libraryHeader(m); err != nil {
			return fmt.Errorf("/%s: %w; try --archive zip", m.name(), err)
		}
	}
	e.owed, e.padding = m.size, -m.size%blockSize
	_, err := e.out.Write(header)
	return err
}

func (e *tarEncoder) write(content []byte) error {
	e.owed -= uint64(len(content))
	_, err := e.out.Write(content)
	return err
}

func (e *tarEncoder) end() error {
	_, err := e.out.Write(zeroBlocks[:e.padding])
	return err
}

func (e *tarEncoder) finish() error {
	_, err := e.out.Write(zeroBlocks[:])
	return err
}

// abort sees to it that content is owed, since tar takes an end between members for a proper one.
func (e *tarEncoder) abort() {
	if e.owed > 0 {
		return
	}
	// An extended header whose records never come leaves nothing to extract.
	plainHeader(&e.block, &member{size: blockSize, node: &repoadapter.Node{
		Name: "incomplete", Owner: &repoadapter.Owner{}, Extra: &repoadapter.Extra{},
	}})
	e.block[typeAt] = tar.TypeXHeader
	setChecksum(&e.block)
	_, _ = e.out.Write(e.block[:])
}

// libraryHeader encodes any member.
func libraryHeader(m *member) ([]byte, error) {
	n := m.node
	header := &tar.Header{
		Typeflag: tarType(n), Name: m.name(), Size: int64(tarSize(m)), Mode: int64(tarMode(n.Mode)), ModTime: n.ModTime.Time(),
		Uid: int(min(n.Owner.UID, math.MaxInt32)), Gid: int(min(n.Owner.GID, math.MaxInt32)), Uname: n.Owner.User, Gname: n.Owner.Group,
		PAXRecords: xattrRecords(n.Extra.Xattrs),
	}
	if n.Type == repoadapter.Symlink {
		header.Linkname = n.Extra.LinkTarget
	}
	var encoded bytes.Buffer
	if err := tar.NewWriter(&encoded).WriteHeader(header); err != nil {
		return nil, err
	}
	if max(n.Owner.UID, n.Owner.GID) > math.MaxInt32 {
		return encoded.Bytes(), widenIDs(encoded.Bytes(), n.Owner)
	}
	return encoded.Bytes(), nil
}

// widenIDs writes the true IDs over math.MaxInt32, which has as many digits as any larger one.
// The library takes them as int, too narrow on a 32-bit system. No checksum covers PAX records.
func widenIDs(encoded []byte, owner *repoadapter.Owner) error {
	if encoded[typeAt] != tar.TypeXHeader {
		return errors.New("tar cannot hold its owner's ID")
	}
	ids := map[string]uint32{"uid": owner.UID, "gid": owner.GID}
	// A record is "LENGTH KEY=VALUE\n".
	size, err := strconv.ParseUint(string(encoded[sizeAt:timeAt-1]), 8, 31)
	for records := encoded[blockSize:][:size]; err == nil && len(records) > 0; {
		digits, rest, _ := bytes.Cut(records, []byte(" "))
		key, value, _ := bytes.Cut(rest, []byte("="))
		if id := ids[string(key)]; id > math.MaxInt32 {
			copy(value, strconv.FormatUint(uint64(id), 10))
		}
		var length int
		length, err = strconv.Atoi(string(digits))
		records = records[length:]
	}
	return err
}

func tarType(n *repoadapter.Node) byte {
	switch n.Type {
	case repoadapter.Dir:
		return tar.TypeDir
	case repoadapter.Symlink:
		return tar.TypeSymlink
	}
	return tar.TypeReg
}

// tarSize is the header's size field, which promises content only for a regular member.
func tarSize(m *member) uint64 {
	if tarType(m.node) == tar.TypeReg {
		return m.size
	}
	return m.node.Size
}

func tarMode(mode fs.FileMode) uint64 {
	bits := uint64(mode.Perm())
	for i, special := range [...]fs.FileMode{fs.ModeSticky, fs.ModeSetgid, fs.ModeSetuid} {
		if mode&special != 0 {
			bits |= 0o1000 << i
		}
	}
	return bits
}
