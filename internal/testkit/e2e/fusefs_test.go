//go:build linux

package e2e

import (
	"context"
	"io/fs"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/anacrolix/fuse"
	fusefs "github.com/anacrolix/fuse/fs"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// poorFS is a FUSE file system in memory, with files and directories but no owners,
// extended attributes, links or preallocation. Only the program may use its mount:
// a process that serves its own files can deadlock when it starts another.
type poorFS struct {
	ignoresCase bool

	mu         sync.Mutex
	root       *poorNode
	inodes     uint64
	failing    string // the name whose writes are lost, which only close tells
	outOfOrder int    // writes that did not go to the end of their file
}

type poorNode struct {
	fs       *poorFS
	name     string
	attr     fuse.Attr
	data     []byte
	dirty    bool
	children map[string]*poorNode
}

func (p *poorFS) mount(t *testing.T) string {
	t.Helper()
	needRoot(t)
	needTool(t, "fusermount", "fuse3")
	dir := t.TempDir()
	p.root = p.newNode("", fs.ModeDir|0o755)
	conn, err := fuse.Mount(dir)
	if err != nil {
		t.Skipf("this machine refuses a FUSE mount: %v", err)
	}
	served := make(chan error)
	go func() { served <- fusefs.Serve(conn, p) }()
	t.Cleanup(func() {
		unmount(t, dir)
		testrepo.Must(t, <-served) // conn.Close panics on Linux, so its descriptor is left to the collector.
	})
	return dir
}

func (p *poorFS) Root() (fusefs.Node, error) { return p.root, nil }

func (p *poorFS) lock() (unlock func()) {
	p.mu.Lock()
	return p.mu.Unlock
}

func (p *poorFS) newNode(name string, mode fs.FileMode) *poorNode {
	p.inodes++
	attr := fuse.Attr{Inode: p.inodes, Mode: mode, Nlink: 1, Mtime: time.Now()}
	return &poorNode{fs: p, name: name, attr: attr, children: map[string]*poorNode{}}
}

func (p *poorFS) key(name string) string {
	if p.ignoresCase {
		return strings.ToLower(name)
	}
	return name
}

func (p *poorFS) failOnClose(name string) {
	defer p.lock()()
	p.failing = name
}

func (p *poorFS) assertHolds(t *testing.T, files testrepo.Files) {
	t.Helper()
	defer p.lock()()
	for path, want := range files {
		node := p.root
		for name := range strings.SplitSeq(path, "/") {
			if node = node.children[p.key(name)]; node == nil {
				t.Fatalf("%s is missing", path)
			}
		}
		if string(node.data) != want {
			t.Errorf("%s has the wrong content", path)
		}
	}
}

func (n *poorNode) Attr(_ context.Context, attr *fuse.Attr) error {
	defer n.fs.lock()()
	*attr = n.attr
	attr.Size = uint64(len(n.data))
	return nil
}

func (n *poorNode) Setattr(_ context.Context, req *fuse.SetattrRequest, _ *fuse.SetattrResponse) error {
	defer n.fs.lock()()
	if req.Valid.Uid() || req.Valid.Gid() {
		return syscall.EPERM
	}
	if req.Valid.Size() {
		n.resize(int(req.Size))
	}
	if req.Valid.Mode() {
		n.attr.Mode = n.attr.Mode.Type() | req.Mode.Perm()
	}
	if req.Valid.Mtime() {
		n.attr.Mtime = req.Mtime
	}
	return nil
}

func (n *poorNode) resize(size int) {
	n.data = append(n.data, make([]byte, max(size-len(n.data), 0))...)[:size]
	n.attr.Mtime = time.Now()
}

func (n *poorNode) Lookup(_ context.Context, req *fuse.LookupRequest, resp *fuse.LookupResponse) (fusefs.Node, error) {
	defer n.fs.lock()()
	resp.EntryValid = 0
	if child := n.children[n.fs.key(req.Name)]; child != nil {
		return child, nil
	}
	return nil, syscall.ENOENT
}

func (n *poorNode) ReadDirAll(context.Context) (entries []fuse.Dirent, _ error) {
	defer n.fs.lock()()
	for _, child := range n.children {
		entries = append(entries, fuse.Dirent{Inode: child.attr.Inode, Name: child.name})
	}
	return entries, nil
}

func (n *poorNode) add(name string, mode fs.FileMode) (*poorNode, error) {
	defer n.fs.lock()()
	if n.children[n.fs.key(name)] != nil {
		return nil, syscall.EEXIST
	}
	child := n.fs.newNode(name, mode)
	n.children[n.fs.key(name)] = child
	return child, nil
}

func (n *poorNode) Mkdir(_ context.Context, req *fuse.MkdirRequest) (fusefs.Node, error) {
	return n.add(req.Name, fs.ModeDir|req.Mode.Perm())
}

func (n *poorNode) Create(_ context.Context, req *fuse.CreateRequest, _ *fuse.CreateResponse) (fusefs.Node, fusefs.Handle, error) {
	child, err := n.add(req.Name, req.Mode.Perm())
	return child, child, err
}

func (n *poorNode) Remove(_ context.Context, req *fuse.RemoveRequest) error {
	defer n.fs.lock()()
	delete(n.children, n.fs.key(req.Name))
	return nil
}

func (n *poorNode) Rename(_ context.Context, req *fuse.RenameRequest, to fusefs.Node) error {
	defer n.fs.lock()()
	child := n.children[n.fs.key(req.OldName)]
	delete(n.children, n.fs.key(req.OldName))
	child.name, to.(*poorNode).children[n.fs.key(req.NewName)] = req.NewName, child
	return nil
}

func (n *poorNode) Read(_ context.Context, req *fuse.ReadRequest, resp *fuse.ReadResponse) error {
	defer n.fs.lock()()
	rest := n.data[min(int(req.Offset), len(n.data)):]
	resp.Data = append(resp.Data[:0], rest[:min(req.Size, len(rest))]...)
	return nil
}

func (n *poorNode) Write(_ context.Context, req *fuse.WriteRequest, resp *fuse.WriteResponse) error {
	defer n.fs.lock()()
	if int(req.Offset) != len(n.data) {
		n.fs.outOfOrder++
	}
	n.resize(max(len(n.data), int(req.Offset)+len(req.Data)))
	n.dirty, resp.Size = true, copy(n.data[req.Offset:], req.Data)
	return nil
}

func (n *poorNode) Flush(context.Context, *fuse.FlushRequest) error {
	defer n.fs.lock()()
	lost := n.dirty && n.name == n.fs.failing
	if n.dirty = false; lost {
		clear(n.data)
		return syscall.EIO
	}
	return nil
}
