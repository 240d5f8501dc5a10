//go:build !386 && !arm

package mount

import (
	"sync"

	"github.com/hanwen/go-fuse/v2/fuse"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/dirs"
)

// nodeID is how the kernel names a file. For an entry of a snapshot it is the number of its directory
// and its position there, so only directories need a record. With number 0 it is a node of the top.
type nodeID uint64

const rootID nodeID = fuse.FUSE_ROOT_ID

func entryID(number uint32, position int) nodeID { return nodeID(number)<<32 | nodeID(position) }

func (id nodeID) number() uint32 { return uint32(id >> 32) }
func (id nodeID) position() int  { return int(uint32(id)) }
func (id nodeID) inTop() bool    { return id.number() == 0 }

// known is a directory that the kernel knows.
type known struct {
	*dirs.Dir
	number  uint32
	lookups uint64
}

// knownDirs follows the kernel, which keeps a directory as long as any of its entries.
type knownDirs struct {
	mu       sync.Mutex
	byID     map[nodeID]*known
	byNumber map[uint32]*known
	last     uint32
}

// remember counts one lookup. It calls open if the directory is new.
func (k *knownDirs) remember(id nodeID, open func() *dirs.Dir) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.byID == nil {
		k.byID, k.byNumber = map[nodeID]*known{}, map[uint32]*known{}
	}
	d := k.byID[id]
	if d == nil {
		for k.last++; k.last == 0 || k.byNumber[k.last] != nil; {
			k.last++
		}
		d = &known{Dir: open(), number: k.last}
		k.byID[id], k.byNumber[d.number] = d, d
	}
	d.lookups++
}

func (k *knownDirs) forget(id nodeID, lookups uint64) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if d := k.byID[id]; d == nil {
		return
	} else if d.lookups -= min(lookups, d.lookups); d.lookups == 0 {
		delete(k.byID, id)
		delete(k.byNumber, d.number)
	}
}

// dir returns the directory that a node is, or nil.
func (k *knownDirs) dir(id nodeID) *known {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.byID[id]
}

// parent returns the directory that a node is an entry of, or nil.
func (k *knownDirs) parent(id nodeID) *known {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.byNumber[id.number()]
}
