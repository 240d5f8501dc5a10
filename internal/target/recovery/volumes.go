//go:build unix

package recovery

import (
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/tally"
)

// mostVolumes bounds the descriptors that are held.
const mostVolumes = 8

// Volumes are the file systems of a target that one call makes durable. Elsewhere each file needs its own.
type Volumes struct {
	sys    fsops.FS
	failed func(error)

	syncing sync.Mutex // The kernel tells only one of two callers of a failure.
	mu      sync.RWMutex
	open    map[uint64]int // by device; NoFD if it is not covered
	held    int
	err     error
}

// NewVolumes calls failed with the first error of any sync.
func NewVolumes(sys fsops.FS, failed func(error)) *Volumes {
	return &Volumes{sys: sys, failed: failed, open: map[uint64]int{}}
}

// Add must come before the first write on a directory's file system, since a descriptor only hears of later failures.
func (v *Volumes) Add(d *place.Dir, device uint64) {
	v.mu.Lock()
	defer v.mu.Unlock()
	if _, known := v.open[device]; known || !fsops.CanSync || v.held == mostVolumes {
		return
	}
	fd, err := d.Open(".", v.sys.OpenDir)
	if err != nil {
		return // Another directory may serve.
	}
	if v.open[device] = fd; fsops.Describe(fd).Distant {
		_, v.open[device] = v.sys.Close(fd), fsops.NoFD
	} else {
		v.held++
	}
}

// Covers tells whether Sync makes the files of a device durable.
func (v *Volumes) Covers(device uint64) bool {
	v.mu.RLock()
	defer v.mu.RUnlock()
	fd, known := v.open[device]
	return known && fd != fsops.NoFD
}

func (v *Volumes) descriptors() []int {
	v.mu.RLock()
	defer v.mu.RUnlock()
	return slices.DeleteFunc(slices.Collect(maps.Values(v.open)), func(fd int) bool { return fd == fsops.NoFD })
}

// Sync makes all that is covered durable. Once it has failed, it always does.
func (v *Volumes) Sync() error {
	v.syncing.Lock()
	defer v.syncing.Unlock()
	for _, fd := range v.descriptors() {
		if err := v.sys.SyncAll(fd); err != nil {
			return v.Check(err)
		}
	}
	return v.Err()
}

// Check takes the result of any sync in the target, and returns the error that ends the restore.
func (v *Volumes) Check(err error) error {
	if err == nil {
		return nil
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.err == nil {
		v.err = fmt.Errorf("%w (%w)", tally.ErrNotDurable, err)
		v.failed(v.err)
	}
	return v.err
}

// Err is the first failure.
func (v *Volumes) Err() error {
	v.mu.RLock()
	defer v.mu.RUnlock()
	return v.err
}

// Close does not wait for a sync that is under way.
func (v *Volumes) Close() {
	release := func() {
		defer v.syncing.Unlock()
		for _, fd := range v.descriptors() {
			_ = v.sys.Close(fd) // Nothing was written through it.
		}
		v.mu.Lock()
		defer v.mu.Unlock()
		clear(v.open)
	}
	if v.syncing.TryLock() {
		release()
		return
	}
	go func() {
		v.syncing.Lock()
		release()
	}()
}
