//go:build !386 && !arm

package mount

import (
	"io/fs"
	"os"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/dirs"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// How long the kernel may keep what is in a snapshot, and the names above the snapshots.
	forever, briefly = 365 * 24 * time.Hour, time.Second
	// readSize is what programs are told to read at a time.
	readSize = 128 << 10
)

var fileTypes = [...]uint32{
	repoadapter.File: syscall.S_IFREG, repoadapter.Dir: syscall.S_IFDIR, repoadapter.Symlink: syscall.S_IFLNK,
	repoadapter.BlockDevice: syscall.S_IFBLK, repoadapter.CharDevice: syscall.S_IFCHR,
	repoadapter.FIFO: syscall.S_IFIFO, repoadapter.Socket: syscall.S_IFSOCK,
}

func permissions(mode fs.FileMode) uint32 {
	bits := uint32(mode.Perm())
	for i, special := range [...]fs.FileMode{fs.ModeSticky, fs.ModeSetgid, fs.ModeSetuid} {
		if mode&special != 0 {
			bits |= syscall.S_ISVTX << i
		}
	}
	return bits
}

// attributes are restic's. Like restic we give no device numbers.
func (f *fileSystem) attributes(file dirs.File) fuse.Attr {
	a := fuse.Attr{
		Ino: file.Number(), Mode: fileTypes[file.Type] | permissions(file.Mode), Nlink: uint32(max(file.Links, 1)),
		Size: file.Size, Blocks: (file.Size + 511) / 512, Blksize: readSize,
		Mtime: uint64(file.ModTime.Sec), Mtimensec: uint32(file.ModTime.Nsec),
		Atime: uint64(file.AccessTime.Sec), Atimensec: uint32(file.AccessTime.Nsec),
		Ctime: uint64(file.ChangeTime.Sec), Ctimensec: uint32(file.ChangeTime.Nsec),
	}
	if file.Type == repoadapter.Dir {
		a.Nlink = 1 // It tells programs that the subdirectories are not counted.
	}
	if !f.ownerRoot {
		a.Uid, a.Gid = file.UID, file.GID
	}
	return a
}

var mounter = fuse.Owner{Uid: uint32(os.Getuid()), Gid: uint32(os.Getgid())}

func (f *fileSystem) topAttributes(n *topNode) fuse.Attr {
	a := fuse.Attr{Ino: uint64(n.id), Mode: syscall.S_IFDIR | 0o555, Nlink: 1, Blksize: readSize}
	a.SetTimes(&n.time, &n.time, &n.time)
	if n.target != "" {
		a.Mode, a.Size = syscall.S_IFLNK|0o777, uint64(len(n.target))
	}
	if !f.ownerRoot && n.dir == nil {
		a.Owner = mounter
	}
	return a
}

// GetAttr implements fuse.RawFileSystem.
func (f *fileSystem) GetAttr(signal <-chan struct{}, in *fuse.GetAttrIn, out *fuse.AttrOut) fuse.Status {
	out.SetTimeout(forever)
	if n := f.top.node(nodeID(in.NodeId)); n != nil {
		out.Attr = f.topAttributes(n)
		return fuse.OK
	}
	file, status := f.file(signal, nodeID(in.NodeId))
	if status.Ok() {
		out.Attr = f.attributes(file)
	}
	return status
}

// Readlink implements fuse.RawFileSystem.
func (f *fileSystem) Readlink(signal <-chan struct{}, in *fuse.InHeader) ([]byte, fuse.Status) {
	if n := f.top.node(nodeID(in.NodeId)); n != nil {
		return []byte(n.target), fuse.OK
	}
	file, status := f.file(signal, nodeID(in.NodeId))
	if !status.Ok() {
		return nil, status
	} else if len(file.Extra.LinkTarget) >= syscall.PathMax {
		return nil, fuse.Status(syscall.ENAMETOOLONG)
	}
	return []byte(file.Extra.LinkTarget), fuse.OK
}

func (f *fileSystem) xattrs(signal <-chan struct{}, id nodeID) ([]repoadapter.Xattr, fuse.Status) {
	if id.inTop() {
		return nil, fuse.OK
	}
	file, status := f.file(signal, id)
	if !status.Ok() {
		return nil, status
	}
	return file.Extra.Xattrs, fuse.OK
}

// GetXAttr implements fuse.RawFileSystem.
func (f *fileSystem) GetXAttr(signal <-chan struct{}, in *fuse.InHeader, name string, into []byte) (uint32, fuse.Status) {
	xattrs, status := f.xattrs(signal, nodeID(in.NodeId))
	if !status.Ok() {
		return 0, status
	}
	for _, x := range xattrs {
		if x.Name == name {
			return fill(into, x.Value)
		}
	}
	return 0, fuse.ENOATTR
}

// ListXAttr implements fuse.RawFileSystem.
func (f *fileSystem) ListXAttr(signal <-chan struct{}, in *fuse.InHeader, into []byte) (uint32, fuse.Status) {
	xattrs, status := f.xattrs(signal, nodeID(in.NodeId))
	if !status.Ok() {
		return 0, status
	}
	var names []byte
	for _, x := range xattrs {
		names = append(append(names, x.Name...), 0)
	}
	return fill(into, names)
}

func fill(into, value []byte) (uint32, fuse.Status) {
	if copy(into, value) < len(value) {
		return uint32(len(value)), fuse.ERANGE
	}
	return uint32(len(value)), fuse.OK
}
