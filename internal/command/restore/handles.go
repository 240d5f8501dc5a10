//go:build unix

package restore

import (
	"container/list"
	"sync"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// handle is a descriptor that is opened when needed, and may be closed while nobody uses it.
type handle struct {
	opening sync.Mutex
	open    *descriptor // guarded by handles.mu
}

type descriptor struct {
	fd, users int
	idle      *list.Element
}

// handles bounds the descriptors that stay open between uses.
type handles struct {
	limit int

	mu        sync.Mutex
	idle      list.List         // of *handle, the most recently used first
	closeErrs map[*handle]error // from closing an idle one
}

// acquire returns the handle's descriptor, which is valid until release.
func (hs *handles) acquire(h *handle, open func() (int, error)) (int, error) {
	h.opening.Lock()
	defer h.opening.Unlock()
	hs.mu.Lock()
	if d := h.open; d != nil {
		d.users++
		hs.mu.Unlock()
		return d.fd, nil
	}
	hs.mu.Unlock()

	fd, err := open()
	if err != nil {
		return fsops.NoFD, err
	}
	hs.mu.Lock()
	defer hs.mu.Unlock()
	h.open = &descriptor{fd: fd, users: 1}
	return fd, nil
}

func (hs *handles) release(h *handle) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	d := h.open
	if d.users--; d.users > 0 {
		return
	}
	// One in use stays listed, which spares the busiest path an allocation.
	if d.idle == nil {
		d.idle = hs.idle.PushFront(h)
	} else {
		hs.idle.MoveToFront(d.idle)
	}
	hs.trim(hs.limit)
}

func (hs *handles) trim(limit int) {
	for hs.idle.Len() > limit {
		h := hs.idle.Remove(hs.idle.Back()).(*handle)
		if h.open.idle = nil; h.open.users > 0 {
			continue
		}
		if err := fsops.Close(h.open.fd); err != nil {
			if hs.closeErrs == nil {
				hs.closeErrs = map[*handle]error{}
			}
			hs.closeErrs[h] = err
		}
		h.open = nil
	}
}

// close closes a handle that nobody else uses, acquired or not. It returns the error of any close of it.
func (hs *handles) close(h *handle) error {
	hs.mu.Lock()
	d, err := h.open, hs.closeErrs[h]
	if h.open = nil; d != nil && d.idle != nil {
		hs.idle.Remove(d.idle)
	}
	hs.mu.Unlock()
	if d != nil {
		if closeErr := fsops.Close(d.fd); closeErr != nil {
			return closeErr
		}
	}
	return err
}

func (hs *handles) closeIdle() {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	hs.trim(0)
}
