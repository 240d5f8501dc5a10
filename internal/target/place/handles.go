//go:build unix

package place

import (
	"container/list"
	"sync"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// Handle is a descriptor that is opened when needed, and may be closed while nobody uses it.
type Handle struct {
	opening sync.Mutex
	open    *descriptor // guarded by Handles.mu
	claimed bool
}

// Claim is fsops.Claim for the descriptor that is being opened. The claim ends when Handles closes that.
func (h *Handle) Claim(fd int) bool {
	h.claimed = true
	return fsops.Claim(fd)
}

type descriptor struct {
	fd, users int
	idle      *list.Element
}

// Handles bounds the descriptors that stay open between uses.
type Handles struct {
	sys   fsops.FS
	limit int

	mu        sync.Mutex
	idle      list.List         // of *Handle, the most recently used first
	closeErrs map[*Handle]error // from closing an idle one
}

// Acquire returns the handle's descriptor, which is valid until Release.
func (hs *Handles) Acquire(h *Handle, open func() (int, error)) (int, error) {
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

// Release ends a use of the descriptor.
func (hs *Handles) Release(h *Handle) {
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

func (hs *Handles) trim(limit int) {
	for hs.idle.Len() > limit {
		h := hs.idle.Remove(hs.idle.Back()).(*Handle)
		if h.open.idle = nil; h.open.users > 0 {
			continue
		}
		if err := hs.CloseFD(h, h.open.fd); err != nil {
			if hs.closeErrs == nil {
				hs.closeErrs = map[*Handle]error{}
			}
			hs.closeErrs[h] = err
		}
		h.open = nil
	}
}

// Close closes a handle that nobody else uses, acquired or not. It returns the error of any close of it.
func (hs *Handles) Close(h *Handle) error {
	hs.mu.Lock()
	d, err := h.open, hs.closeErrs[h]
	if h.open = nil; d != nil && d.idle != nil {
		hs.idle.Remove(d.idle)
	}
	delete(hs.closeErrs, h)
	hs.mu.Unlock()
	if d != nil {
		if closeErr := hs.CloseFD(h, d.fd); closeErr != nil {
			return closeErr
		}
	}
	return err
}

// CloseFD closes a descriptor of the handle that is not kept.
func (hs *Handles) CloseFD(h *Handle, fd int) error {
	if h.claimed {
		fsops.Unclaim(fd)
	}
	return hs.sys.Close(fd)
}

// CloseIdle closes all that nobody uses, so that each is looked up by its name again.
func (hs *Handles) CloseIdle() {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	hs.trim(0)
}

// GiveWay follows a lack of descriptors: it closes the idle ones, and keeps fewer from now on.
func (hs *Handles) GiveWay() {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	hs.limit /= 2
	hs.trim(0)
}
