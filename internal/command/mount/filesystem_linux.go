//go:build !386 && !arm

package mount

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/ahead"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/chunks"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/dirs"
)

// fileSystem answers the kernel. The embedded one says ENOSYS, after which the kernel stops asking.
type fileSystem struct {
	fuse.RawFileSystem
	ctx       context.Context
	ownerRoot bool
	top       *top
	listings  *dirs.Cache
	store     *chunks.Store
	ahead     *ahead.Tracker
	pages     *pageCache
	notices   *notices

	known      knownDirs
	topHandles sync.Map // the children of each open directory of the top, by handle
	lastHandle atomic.Uint64
	mustOpen   bool
	working    sync.RWMutex // shared by the requests that may use the repository
}

// Init implements fuse.RawFileSystem.
func (f *fileSystem) Init(server *fuse.Server) {
	f.mustOpen = server.KernelSettings().Flags64()&fuse.CAP_NO_OPEN_SUPPORT == 0
}

// enter is false once the mount is ending. If it is true, leave must follow.
func (f *fileSystem) enter() bool {
	if f.working.RLock(); f.ctx.Err() != nil {
		f.leave()
		return false
	}
	return true
}

func (f *fileSystem) leave() { f.working.RUnlock() }

// end waits for the requests under way. It follows the end of the context.
func (f *fileSystem) end() {
	f.working.Lock()
	defer f.working.Unlock()
}

const gone = fuse.Status(syscall.ENOTCONN)

func (f *fileSystem) failure(path string, err error) fuse.Status {
	if errors.Is(err, errInterrupted) {
		return fuse.EINTR
	} else if f.ctx.Err() != nil {
		return gone
	}
	f.notices.fail(path, err)
	return fuse.EIO
}

func (f *fileSystem) list(signal <-chan struct{}, d *known) (*dirs.Listing, fuse.Status) {
	if d == nil {
		return nil, fuse.Status(syscall.ESTALE)
	} else if !f.enter() {
		return nil, gone
	}
	defer f.leave()
	l, err := f.listings.List(d.Dir, func(done <-chan struct{}) error { return await(f.ctx, caller{interrupt: signal}, done) })
	if err != nil {
		return nil, f.failure(d.Path(), err)
	}
	return l, fuse.OK
}

// file finds a node that is an entry of a snapshot.
func (f *fileSystem) file(signal <-chan struct{}, id nodeID) (dirs.File, fuse.Status) {
	d := f.known.parent(id)
	l, status := f.list(signal, d)
	if !status.Ok() {
		return dirs.File{}, status
	}
	return d.At(l, id.position()), fuse.OK
}

// Forget implements fuse.RawFileSystem.
func (f *fileSystem) Forget(id, lookups uint64) { f.known.forget(nodeID(id), lookups) }

// StatFs implements fuse.RawFileSystem.
func (f *fileSystem) StatFs(_ <-chan struct{}, _ *fuse.InHeader, out *fuse.StatfsOut) fuse.Status {
	*out = fuse.StatfsOut{Bsize: pageSize, Frsize: pageSize, NameLen: 255}
	return fuse.OK
}

// Open says ENOSYS where it can, and the kernel then opens and closes all files by itself.
func (f *fileSystem) Open(_ <-chan struct{}, _ *fuse.OpenIn, out *fuse.OpenOut) fuse.Status {
	if !f.mustOpen {
		return fuse.ENOSYS
	}
	out.OpenFlags = fuse.FOPEN_KEEP_CACHE
	return fuse.OK
}

// Flush says ENOSYS, or else every close would be a request.
func (f *fileSystem) Flush(<-chan struct{}, *fuse.FlushIn) fuse.Status { return fuse.ENOSYS }
