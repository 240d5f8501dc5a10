package dump

import (
	"archive/tar"
	"bytes"
	"fmt"
	"io"
	"io/fs"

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
		Uid: int(n.Owner.UID), Gid: int(n.Owner.GID), Uname: n.Owner.User, Gname: n.Owner.Group,
		PAXRecords: xattrRecords(n.Extra.Xattrs),
	}
	if n.Type == repoadapter.Symlink {
		header.Linkname = n.Extra.LinkTarget
	}
	var encoded bytes.Buffer
	err := tar.NewWriter(&encoded).WriteHeader(header)
	return encoded.Bytes(), err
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
