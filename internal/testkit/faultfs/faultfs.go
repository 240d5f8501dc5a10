// Package faultfs has gates for fsops.FS that fail operations and cut the power, on a real file system.
package faultfs

import (
	"slices"
	"sync/atomic"
	"syscall"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
)

// Func is a function as a gate.
type Func func(fsops.Op) error

// Pass implements fsops.Gate.
func (f Func) Pass(op fsops.Op) error { return f(op) }

// Changes tells whether an operation can change what a later run finds.
func Changes(op fsops.Op) bool {
	return !slices.Contains([]fsops.Call{fsops.CallOpen, fsops.CallClose, fsops.CallList, fsops.CallStat, fsops.CallRead}, op.Call)
}

// Fault fails one operation with an I/O error.
type Fault struct {
	Nth int64 // from 1

	count atomic.Int64
	hit   atomic.Pointer[fsops.Op]
}

// Pass implements fsops.Gate.
func (f *Fault) Pass(op fsops.Op) error {
	if f.count.Add(1) != f.Nth {
		return nil
	}
	f.hit.Store(&op)
	return syscall.EIO
}

// Hit is the operation that failed, or nil if there were fewer.
func (f *Fault) Hit() *fsops.Op { return f.hit.Load() }
