//go:build unix

package restore

import (
	"cmp"
	"errors"
	"math"
	"sync"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/journal"
	"github.com/restic-rush/restic-rush/repoadapter"
)

type state uint8

const (
	failed    state = iota // and reported, itself or with its directory
	kept                   // --overwrite leaves what is there
	wanted                 // not yet as in the snapshot
	unchanged              // was already right
	written
)

// file is a regular file of the snapshot.
type file struct {
	node     *repoadapter.Node
	dir      *dir
	size     int64
	obstacle *fsops.Stat // what stood at its name
	old      *oldFile    // content to compare with
	leader   *file       // the name that this one is to be a hard link of

	handle    handle
	output    *output                // once it has been opened for writing
	faults    atomic.Pointer[faults] // nil while all is well, since there are millions of files
	remaining atomic.Int32           // chunks to place
	number    uint32                 // in the snapshot's order
	state     state
	beside    bool // written under a temporary name
	inPlace   bool // the old file is patched
}

// output is a file that is being written.
type output struct {
	name     string
	identity fsops.Identity
	created  access
	zeroFrom int64 // from here on it reads as zeros, which need not be written
	writing  sync.Mutex
	end      int64         // of the furthest write
	filled   []int32       // bytes written in each stretch
	noted    *journal.File // if it is noted chunk by chunk
}

// outputs spares millions of small files the garbage, each round of which costs a scan of them all.
var outputs = sync.Pool{New: func() any { return new(output) }}

// dropOutput follows a file's last use of it.
func (f *file) dropOutput() {
	if f.output.filled == nil { // Otherwise eviction may still look at it.
		outputs.Put(f.output)
	}
	f.output = nil
}

// faults holds a file's first error of each kind.
type faults struct {
	write error // it cannot be written
	lost  error // a chunk cannot be had; the others are still written
}

func (f *file) addFaults(added faults) {
	for {
		var old faults
		seen := f.faults.Load()
		if seen != nil {
			old = *seen
		}
		if f.faults.CompareAndSwap(seen, &faults{cmp.Or(old.write, added.write), cmp.Or(old.lost, added.lost)}) {
			return
		}
	}
}

func (f *file) fail(err error) { f.addFaults(faults{write: err}) }

func (f *file) failure() error {
	if seen := f.faults.Load(); seen != nil {
		return seen.write
	}
	return nil
}

func (r *restorer) openOutput(f *file) (int, error) {
	return r.handles.acquire(&f.handle, func() (int, error) {
		if f.output != nil {
			return r.openSame(f.dir, f.output.name, f.output.identity, fsops.OpenWrite)
		} else if err := f.failure(); err != nil {
			return fsops.NoFD, err
		}
		open := r.create
		if f.inPlace {
			open = r.openOld
		}
		out := outputs.Get().(*output)
		*out = output{name: f.node.Name, zeroFrom: math.MaxInt64}
		fd, err := open(f, out)
		if err != nil {
			f.fail(err) // At once, since others wait to open it.
			return fd, err
		}
		f.output = out
		if err := r.setSize(f, fd); err != nil {
			f.fail(err)
		}
		r.startNoting(f, fd)
		return fd, nil
	})
}

var errSwapped = errors.New("another program replaced it during the restore")

// openSame opens a file, if it is still the one that was seen before.
func (r *restorer) openSame(d *dir, name string, want fsops.Identity, open func(int, string) (int, error)) (int, error) {
	fd, err := r.openIn(d, name, open)
	if err != nil {
		return fd, err
	}
	s, err := fsops.Fstat(fd)
	// Some distant file systems make up inode numbers anew.
	if err == nil && (!s.IsRegular() || s.Identity != want && !r.fs.Distant) {
		err = errSwapped
	}
	if err != nil {
		_ = fsops.Close(fd)
	}
	return fd, err
}

func (r *restorer) create(f *file, out *output) (int, error) {
	if f.beside {
		out.name = f.dir.temporaryName(out.name)
	} else if err := r.clear(f.dir, out.name, f.obstacle); err != nil {
		return fsops.NoFD, err
	}
	fd, err := r.openIn(f.dir, out.name, func(at int, name string) (int, error) { return fsops.Create(at, name, r.creationMode(f)) })
	if err != nil {
		return fd, explainExists(err)
	}
	s, err := fsops.FstatWithoutTimes(fd)
	if err != nil {
		_ = fsops.Close(fd)
	}
	out.identity, out.created = s.Identity, access{s.UID, s.GID, s.Perm()}
	return fd, err
}

// openOld opens a file to be patched, and hides it from others until it is whole.
func (r *restorer) openOld(f *file, out *output) (int, error) {
	if err := r.confirmLock(); err != nil {
		return fsops.NoFD, err
	}
	out.name, out.identity = f.old.name, f.old.stat.Identity
	return r.openSame(f.dir, out.name, out.identity, func(at int, name string) (int, error) {
		if f.old.stat.Perm() != ownerReadWrite {
			_ = (&fsops.Entry{FD: fsops.NoFD, Dir: at, Name: name}).Chmod(ownerReadWrite) // Only its owner can.
		}
		return fsops.OpenWrite(at, name)
	})
}

// setSize gives a file its final size before chunks arrive in any order.
func (r *restorer) setSize(f *file, fd int) error {
	var size int64
	if f.inPlace {
		size = f.old.stat.Size
	}
	switch {
	case size > f.size:
		return fsops.Truncate(fd, f.size)
	case size == f.size:
		return nil
	case r.Sparse && f.size >= sparseBlock:
		f.output.zeroFrom = size
		return fsops.Truncate(fd, f.size)
	case len(f.node.Content) == 1:
		return nil
	}
	// Preallocated blocks would only be thrown away for shared ones.
	if !r.fs.Clones {
		if err := fsops.Preallocate(fd, f.size); err == nil {
			f.output.zeroFrom = size
			return nil
		} else if stopsEverything(err) {
			return err
		}
	}
	return nil
}
