//go:build unix

package drill

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io/fs"
	"iter"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/pkg/xattr"
	"golang.org/x/sync/errgroup"

	"github.com/restic-rush/restic-rush/internal/base/machine"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/command/restore"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/chunkcheck"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	modeBits = fs.ModePerm | fs.ModeSetuid | fs.ModeSetgid | fs.ModeSticky
	// stretchChunks is how much of a large file one core takes at a time.
	stretchChunks = 64
)

var fileTypes = map[repoadapter.NodeType]fs.FileMode{
	repoadapter.File: 0, repoadapter.Dir: fs.ModeDir, repoadapter.Symlink: fs.ModeSymlink, repoadapter.FIFO: fs.ModeNamedPipe,
	repoadapter.BlockDevice: fs.ModeDevice, repoadapter.CharDevice: fs.ModeDevice | fs.ModeCharDevice,
}

// reader compares a restored copy with its snapshot. It shares no code with the
// restore, whose faults it is to find. One goroutine walks, and the others hash.
type reader struct {
	*restored
	ctx       context.Context
	index     *repoadapter.Index
	isRoot    bool
	options   *restore.Options
	owners    map[repoadapter.Owner][2]uint32
	stretches chan stretch
	inodes    map[repoadapter.Inode]linked
	// next gives the entries depth first with their parents, and before them the root without one.
	next func() (*catalog.Dir, catalog.Entry, bool)
}

// linked is the first name of a file that has several.
type linked struct {
	modTime repoadapter.Timestamp
	content []repoadapter.Blob
	info    fs.FileInfo
}

// stretch is consecutive chunks of an open file.
type stretch struct {
	path   string
	file   *os.File
	offset int64
	chunks []repoadapter.Blob
	done   func()
}

func (d *drill) readBack(ctx context.Context, c *restored) error {
	selected, err := d.selection(ctx, c.subject)
	if err != nil {
		return err
	}
	c.Phase(progress.Verify, selected.Totals.Bytes)
	root, err := os.OpenRoot(c.dir)
	if err != nil {
		return err
	}
	defer func() { _ = root.Close() }()

	r := &reader{restored: c, ctx: ctx, index: d.index, isRoot: os.Geteuid() == 0, stretches: make(chan stretch, 32), inodes: map[repoadapter.Inode]linked{}}
	r.options, r.owners = &d.Restore, map[repoadapter.Owner][2]uint32{}
	pool := d.session.Arena.Pool(d.session.Tuning.Memory)
	var hashers errgroup.Group
	for range machine.Cores() {
		hashers.Go(func() error { return r.hash(chunkcheck.New(pool)) })
	}
	err = r.compareAll(root, selected)
	close(r.stretches)
	return errors.Join(hashers.Wait(), cmp.Or(ctx.Err(), err))
}

func (r *reader) compareAll(root *os.Root, selected *catalog.Selection) (failure error) {
	next, stop := iter.Pull2(func(yield func(*catalog.Dir, catalog.Entry) bool) {
		for w, err := range selected.Windows(r.ctx) {
			if failure = err; err != nil || len(w.Opened) > 0 && w.Opened[0].Parent == nil && !yield(nil, catalog.Entry{Dir: w.Opened[0]}) {
				return
			}
			for dir, entry := range w.All() {
				if !yield(dir, entry) {
					return
				}
			}
		}
	})
	defer stop()
	r.next = next
	if top, ok := r.take(nil); ok {
		r.compareDir(root, top.Dir)
	}
	return failure
}

// take returns a directory's next entry. It passes over the content of subdirectories that could not be entered.
func (r *reader) take(dir *catalog.Dir) (catalog.Entry, bool) {
	for r.ctx.Err() == nil {
		if parent, entry, ok := r.next(); !ok || parent == dir {
			return entry, ok
		}
	}
	return catalog.Entry{}, false
}

func namesIn(dir *os.Root) ([]string, error) {
	file, err := dir.Open(".")
	if err != nil {
		return nil, err
	}
	defer func() { _ = file.Close() }()
	return file.Readdirnames(0)
}

func (r *reader) compareDir(at *os.Root, dir *catalog.Dir) {
	names, err := namesIn(at)
	r.check(dir.Path(), err)
	extra := make(map[string]bool, len(names))
	for _, name := range names {
		extra[name] = true
	}
	for range len(dir.Entries) {
		entry, ok := r.take(dir)
		if !ok {
			return
		}
		path := dir.Join(entry.Node.Name)
		delete(extra, entry.Node.Name)
		r.check(path, r.compare(at, entry, path))
	}
	for name := range extra {
		r.mismatch(dir.Join(name), "is not in the snapshot")
	}
}

func (r *reader) check(path string, err error) {
	if pathErr := new(fs.PathError); errors.As(err, &pathErr) {
		r.mismatch(path, "cannot be read back: "+pathErr.Err.Error())
	} else if err != nil {
		r.mismatch(path, err.Error())
	}
}

func differs(what string) error { return errors.New("differs from the snapshot in its " + what) }

func (r *reader) compare(at *os.Root, entry catalog.Entry, path string) error {
	n := entry.Node
	info, err := at.Lstat(n.Name)
	if err != nil {
		return err
	} else if want, known := fileTypes[n.Type]; !known || info.Mode().Type() != want {
		return differs("type")
	}
	r.check(path, r.compareStat(n, info))
	switch n.Type {
	case repoadapter.Dir, repoadapter.File:
		return r.compareInside(at, entry, info, path)
	case repoadapter.Symlink:
		if target, err := at.Readlink(n.Name); err != nil || target != n.Extra.LinkTarget {
			return differs("link target")
		}
	}
	return r.compareXattrs(n, func(name string) ([]byte, error) { return xattr.LGet(filepath.Join(r.dir, path), name) })
}

func (r *reader) compareStat(n *repoadapter.Node, info fs.FileInfo) error {
	stat := info.Sys().(*syscall.Stat_t)
	modified := info.ModTime()
	switch {
	case n.Type != repoadapter.Symlink && info.Mode()&modeBits != n.Mode&modeBits:
		return differs("mode")
	// On a 32-bit system, os reports only the low half of the seconds.
	case int(modified.Unix()) != int(n.ModTime.Sec) || !sameFraction(int32(modified.Nanosecond()), n.ModTime.Nsec):
		return differs("modification time")
	case r.isRoot && !r.options.NoOwnership && [2]uint32{stat.Uid, stat.Gid} != r.ownerIDs(*n.Owner):
		return differs("owner")
	case info.Mode()&fs.ModeDevice != 0 && uint64(stat.Rdev) != n.Extra.Device: //nolint:unconvert // Narrower on some systems.
		return differs("device number")
	case n.Type != repoadapter.File || n.Extra.HardLink == nil:
		return nil
	}
	// Names of a file that changed during the backup cannot share their content.
	first, seen := r.inodes[*n.Extra.HardLink]
	if !seen {
		r.inodes[*n.Extra.HardLink] = linked{n.ModTime, slices.Clone(n.Content), info} // The node would hold its whole directory.
	} else if !os.SameFile(first.info, info) && first.modTime == n.ModTime && slices.Equal(first.content, n.Content) {
		return differs("hard links")
	}
	return nil
}

// ownerIDs gives the user and the group. As in restic, a name that is unknown here stands for 0.
func (r *reader) ownerIDs(owner repoadapter.Owner) [2]uint32 {
	if !r.options.OwnershipByName {
		return [2]uint32{owner.UID, owner.GID}
	}
	if _, known := r.owners[owner]; !known {
		var uid, gid uint64
		if u, err := user.Lookup(owner.User); err == nil {
			uid, _ = strconv.ParseUint(u.Uid, 10, 32)
		}
		if g, err := user.LookupGroup(owner.Group); err == nil {
			gid, _ = strconv.ParseUint(g.Gid, 10, 32)
		}
		r.owners[owner] = [2]uint32{uint32(uid), uint32(gid)}
	}
	return r.owners[owner]
}

// sameFraction allows for file systems that keep times to 100 ns, a microsecond or a second.
func sameFraction(got, want int32) bool {
	return got == want || got == want-want%100 || got == want-want%1000 || got == 0
}

// compareXattrs passes over those that were not asked for, and those that this user or file system cannot have.
func (r *reader) compareXattrs(n *repoadapter.Node, get func(name string) ([]byte, error)) error {
	for _, x := range n.Extra.Xattrs {
		if !r.isRoot && (strings.HasPrefix(x.Name, "trusted.") || strings.HasPrefix(x.Name, "security.")) {
			continue
		}
		if r.options.Xattrs != nil && !r.options.Xattrs(x.Name) {
			continue
		}
		value, err := get(x.Name)
		if !errors.Is(err, errors.ErrUnsupported) && (err != nil || !bytes.Equal(value, x.Value)) {
			return differs("extended attribute " + x.Name)
		}
	}
	return nil
}

func (r *reader) compareInside(at *os.Root, entry catalog.Entry, info fs.FileInfo, path string) error {
	n, needed := entry.Node, fs.FileMode(0o400)
	if entry.Dir != nil {
		needed = 0o500
	}
	locked := !r.isRoot && info.Mode()&needed != needed
	if locked {
		if err := at.Chmod(n.Name, info.Mode()|needed); err != nil {
			return err
		}
		defer func() { r.check(path, at.Chmod(n.Name, info.Mode())) }()
	}
	file, err := at.OpenFile(n.Name, os.O_RDONLY|largeFile, 0)
	if err != nil {
		return err
	}
	r.check(path, r.compareXattrs(n, func(name string) ([]byte, error) {
		if locked && name == "system.posix_acl_access" { // which the chmod has changed
			return nil, errors.ErrUnsupported
		}
		return xattr.FGet(file, name)
	}))
	if entry.Dir == nil {
		return r.queueContent(file, n, info.Size(), path)
	}
	_ = file.Close()
	below, err := at.OpenRoot(n.Name)
	if err != nil {
		return err
	}
	r.compareDir(below, entry.Dir)
	return below.Close()
}

// queueContent hands a file to the hashers, the last of which closes it.
func (r *reader) queueContent(file *os.File, n *repoadapter.Node, size int64, path string) error {
	var users atomic.Int32
	users.Store(1)
	done := func() {
		if users.Add(-1) == 0 {
			_ = file.Close()
		}
	}
	defer done()
	if n.Extra.Missing != nil {
		return n.Extra.Missing
	}
	var offset int64
	for chunks := range slices.Chunk(n.Content, stretchChunks) {
		users.Add(1)
		r.stretches <- stretch{path, file, offset, chunks, done}
		for _, b := range chunks {
			offset += int64(r.index.Locate(b).Size)
		}
	}
	if offset != size {
		return differs("size")
	}
	return nil
}

// hash takes stretches to the end, also after an error, so that the walk never waits in vain.
func (r *reader) hash(checker *chunkcheck.Checker) (err error) {
	for {
		var s stretch
		var open bool
		select {
		case s, open = <-r.stretches:
		default: // The others may need the buffers that this checker holds.
			err = cmp.Or(err, checker.Flush())
			s, open = <-r.stretches
		}
		if !open {
			return cmp.Or(err, checker.Flush())
		}
		if err == nil {
			err = r.hashStretch(checker, s)
		}
		s.done()
	}
}

func (r *reader) hashStretch(checker *chunkcheck.Checker, s stretch) error {
	for _, b := range s.chunks {
		size := r.index.Locate(b).Size
		err := checker.Check(r.ctx, s.file, s.offset, size, r.index.ID(b), func(data []byte) error {
			r.Counters().PhaseDone.Add(uint64(size))
			if data == nil && size > 0 {
				r.check(s.path, differs("content"))
			}
			return nil
		})
		if err != nil {
			return err
		}
		s.offset += int64(size)
	}
	return nil
}
