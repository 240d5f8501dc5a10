//go:build !386 && !arm

package mount

import (
	"fmt"
	"path"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/dirs"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// dots is how many entries come before a directory's own.
	dots = 2
	// When a directory is opened, this many of those in it and of those after it are loaded ahead.
	childrenAhead, siblingsAhead = 32, 16
)

// topDir returns a node that is a directory of the top, and not yet a snapshot.
func (f *fileSystem) topDir(id nodeID) *topNode {
	if n := f.top.node(id); n != nil && n.dir == nil {
		return n
	}
	return nil
}

// Lookup implements fuse.RawFileSystem.
func (f *fileSystem) Lookup(signal <-chan struct{}, in *fuse.InHeader, name string, out *fuse.EntryOut) fuse.Status {
	if parent := f.topDir(nodeID(in.NodeId)); parent != nil {
		n := f.top.lookup(parent, name)
		if n == nil {
			return fuse.ENOENT
		}
		f.introduceTop(n, out)
		return fuse.OK
	}
	d := f.known.dir(nodeID(in.NodeId))
	l, status := f.list(signal, d)
	if !status.Ok() {
		return status
	} else if position, found := l.Find(name); found {
		f.introduce(d, d.At(l, position), out)
	} else {
		out.SetEntryTimeout(forever) // Without a node, that is how long the name stays absent.
	}
	return fuse.OK
}

// introduce gives the kernel a node, which it will forget when it is done with it.
func (f *fileSystem) introduce(d *known, file dirs.File, out *fuse.EntryOut) {
	id := entryID(d.number, file.Position)
	if file.Type == repoadapter.Dir {
		f.known.remember(id, file.Enter)
	}
	out.NodeId, out.Attr = uint64(id), f.attributes(file)
	out.SetEntryTimeout(forever)
	out.SetAttrTimeout(forever)
}

func (f *fileSystem) introduceTop(n *topNode, out *fuse.EntryOut) {
	if n.dir != nil {
		f.known.remember(n.id, func() *dirs.Dir { return n.dir })
	}
	out.NodeId, out.Attr = uint64(n.id), f.topAttributes(n)
	out.SetEntryTimeout(briefly)
	out.SetAttrTimeout(forever)
}

// OpenDir implements fuse.RawFileSystem. A directory of the top stays as it is while it is open.
func (f *fileSystem) OpenDir(signal <-chan struct{}, in *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if n := f.topDir(nodeID(in.NodeId)); n != nil {
		out.Fh = f.lastHandle.Add(1)
		f.topHandles.Store(out.Fh, f.top.children(n))
		return fuse.OK
	}
	d := f.known.dir(nodeID(in.NodeId))
	l, status := f.list(signal, d)
	if !status.Ok() {
		return status
	} else if !f.enter() {
		return gone
	}
	defer f.leave()
	if l.Refused > 0 {
		f.notices.warn(fmt.Sprintf("leaving out %s of %s without a usable name or type", plural.Of(l.Refused, "entry"), d.Path()))
	}
	f.listings.Expect(l.Entries, childrenAhead)
	if d.Parent != nil {
		if above := f.listings.Peek(d.Parent); above != nil {
			f.listings.Expect(above.Entries[d.Position+1:], siblingsAhead)
		}
	}
	return fuse.OK
}

// ReleaseDir implements fuse.RawFileSystem.
func (f *fileSystem) ReleaseDir(in *fuse.ReleaseIn) { f.topHandles.Delete(in.Fh) }

// ReadDir implements fuse.RawFileSystem.
func (f *fileSystem) ReadDir(signal <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.readDir(signal, in, func(e fuse.DirEntry) (*fuse.EntryOut, bool) { return nil, out.AddDirEntry(e) })
}

// ReadDirPlus implements fuse.RawFileSystem. Each entry counts as looked up.
func (f *fileSystem) ReadDirPlus(signal <-chan struct{}, in *fuse.ReadIn, out *fuse.DirEntryList) fuse.Status {
	return f.readDir(signal, in, func(e fuse.DirEntry) (*fuse.EntryOut, bool) {
		details := out.AddDirLookupEntry(e)
		return details, details != nil
	})
}

// addEntry returns the room for an entry's details if the kernel wants them, and false if the reply is full.
type addEntry func(fuse.DirEntry) (details *fuse.EntryOut, ok bool)

func (f *fileSystem) readDir(signal <-chan struct{}, in *fuse.ReadIn, add addEntry) fuse.Status {
	id := nodeID(in.NodeId)
	if children, isTop := f.topHandles.Load(in.Fh); isTop {
		f.readTop(f.top.node(id), children.([]*topNode), in.Offset, add)
		return fuse.OK
	}
	d := f.known.dir(id)
	l, status := f.list(signal, d)
	if !status.Ok() {
		return status
	}
	self, parent := f.dotNumbers(d.Dir)
	for at := addDots(in.Offset, self, parent, add); at < uint64(len(l.Entries)); at++ {
		file := d.At(l, int(at))
		details, ok := add(fuse.DirEntry{Name: file.Name, Ino: file.Number(), Mode: fileTypes[file.Type]})
		if !ok {
			break
		} else if details != nil {
			f.introduce(d, file, details)
		}
	}
	return fuse.OK
}

func (f *fileSystem) readTop(dir *topNode, children []*topNode, offset uint64, add addEntry) {
	for at := addDots(offset, uint64(dir.id), uint64(dir.parent), add); at < uint64(len(children)); at++ {
		n := children[at]
		details, ok := add(fuse.DirEntry{Name: path.Base(n.path), Ino: uint64(n.id), Mode: f.topAttributes(n).Mode})
		if !ok {
			break
		} else if details != nil {
			f.introduceTop(n, details)
		}
	}
}

// dotNumbers returns the inode numbers of a directory and of its parent.
func (f *fileSystem) dotNumbers(d *dirs.Dir) (self, parent uint64) {
	if d.Parent == nil {
		n := f.top.node(nodeID(d.Number))
		return uint64(n.id), uint64(n.parent)
	}
	return d.Number, d.Parent.Number
}

// addDots returns the position of the first entry to list after them. They fit in any reply.
func addDots(offset, self, parent uint64, add addEntry) uint64 {
	for ; offset < dots; offset++ {
		add(fuse.DirEntry{Name: ".."[:offset+1], Ino: [dots]uint64{self, parent}[offset], Mode: fuse.S_IFDIR})
	}
	return offset - dots
}
