//go:build !386 && !arm

package mount

import (
	"context"
	"fmt"
	"maps"
	"path"
	"slices"
	"sync"
	"time"

	"github.com/restic-rush/restic-rush/internal/command/mount/internal/dirs"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/layout"
	"github.com/restic-rush/restic-rush/internal/command/mount/internal/origin"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// The snapshots are listed again when someone looks at a list that is this old.
	listAge = 3 * time.Second
	// listPatience is how long that look waits for the new list, before it makes do with the old.
	listPatience = 2 * time.Second
)

// top is the directories above the snapshots, the only part of a mount that changes.
type top struct {
	ctx       context.Context
	watch     *repoadapter.SnapshotWatch
	from      *origin.Origin
	templates layout.Templates
	notices   *notices
	stale     chan struct{}
	shown     []*repoadapter.Snapshot

	mu      sync.Mutex
	root    *layout.Entry
	listed  time.Time
	update  chan struct{} // closed when the update under way is done or overdue; nil without one
	nodes   []*topNode    // by ID, less one
	nodeIDs map[topKey]nodeID
}

// topKey differs whenever what the kernel may have cached does.
type topKey struct {
	path, target string
	snapshot     repoadapter.ID
}

type topNode struct {
	topKey
	id, parent nodeID
	time       time.Time
	dir        *dirs.Dir // of a snapshot
}

func newTop(ctx context.Context, watch *repoadapter.SnapshotWatch, from *origin.Origin, templates layout.Templates, n *notices) (*top, error) {
	t := &top{ctx: ctx, watch: watch, from: from, templates: templates, notices: n, stale: make(chan struct{}, 1)}
	t.nodes, t.nodeIDs = []*topNode{{id: rootID, parent: rootID, time: time.Now()}}, map[topKey]nodeID{}
	err := t.list()
	t.listed = time.Now()
	return t, err
}

func (t *top) list() error {
	snapshots, unreadable, err := t.watch.Look(t.ctx)
	if err != nil {
		return err
	}
	for _, problem := range unreadable {
		t.notices.warn(fmt.Sprintf("leaving out %v", problem))
	}
	if t.root != nil && slices.Equal(snapshots, t.shown) {
		return nil
	} else if t.root != nil {
		// The index that comes after a listing covers its snapshots.
		if err := t.from.Renew(t.ctx); err != nil {
			return err
		}
	}
	root := t.templates.Arrange(snapshots)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.root, t.shown = root, snapshots
	return nil
}

// keepFresh lists the snapshots on request. An idle mount lists nothing.
func (t *top) keepFresh() {
	for {
		select {
		case <-t.ctx.Done():
			return
		case <-t.stale:
		}
		release := sync.OnceFunc(func() {
			t.mu.Lock()
			defer t.mu.Unlock()
			close(t.update)
		})
		overdue := time.AfterFunc(listPatience, release)
		if err := t.list(); err != nil && t.ctx.Err() == nil {
			t.notices.warn(fmt.Sprintf("cannot look for new snapshots: %v", err))
		}
		overdue.Stop()
		release()
		t.mu.Lock()
		t.listed, t.update = time.Now(), nil
		t.mu.Unlock()
	}
}

// refresh waits, but not for long, until the list of snapshots is recent.
func (t *top) refresh() {
	t.mu.Lock()
	if t.update == nil && time.Since(t.listed) > listAge {
		t.update = make(chan struct{})
		t.stale <- struct{}{}
	}
	update := t.update
	t.mu.Unlock()
	if update != nil {
		select {
		case <-update:
		case <-t.ctx.Done():
		}
	}
}

func (t *top) node(id nodeID) *topNode {
	t.mu.Lock()
	defer t.mu.Unlock()
	if id == 0 || uint64(id) > uint64(len(t.nodes)) {
		return nil
	}
	return t.nodes[id-1]
}

// lookup refreshes only for a name that is missing, or whose meaning may have changed.
func (t *top) lookup(parent *topNode, name string) *topNode {
	find := func() *topNode {
		t.mu.Lock()
		defer t.mu.Unlock()
		return t.child(parent, name)
	}
	if n := find(); n != nil && n.target == "" {
		return n
	}
	t.refresh()
	return find()
}

// children is sorted by name.
func (t *top) children(parent *topNode) (list []*topNode) {
	t.refresh()
	t.mu.Lock()
	defer t.mu.Unlock()
	if entry := t.root.Find(parent.path); entry != nil {
		for _, name := range slices.Sorted(maps.Keys(entry.Children)) {
			if dirs.IsName(name) {
				list = append(list, t.child(parent, name))
			}
		}
	}
	return list
}

// child needs the mutex.
func (t *top) child(parent *topNode, name string) *topNode {
	key := topKey{path: path.Join(parent.path, name)}
	entry := t.root.Find(key.path)
	if entry == nil {
		return nil
	} else if key.target = entry.Target; entry.Snapshot != nil {
		key.snapshot = entry.Snapshot.ID
	}
	if id, known := t.nodeIDs[key]; known {
		return t.nodes[id-1]
	}
	n := &topNode{topKey: key, id: nodeID(len(t.nodes) + 1), parent: parent.id, time: parent.time}
	if entry.Snapshot != nil {
		if n.time = entry.Snapshot.Time; entry.Target == "" {
			n.dir = dirs.Top(key.path, uint64(n.id), entry.Snapshot)
		}
	}
	t.nodes, t.nodeIDs[key] = append(t.nodes, n), n.id
	return n
}
