// Package fsops is the system calls of a restore, relative to directory descriptors.
//
// No call follows a symbolic link in the name it is given, or blocks on a
// FIFO. Errors are *os.SyscallError. Only Linux, macOS and FreeBSD are served.
package fsops

// FS makes the calls. Its zero value goes straight to the kernel.
type FS struct{ Gate Gate }

// Gate sees every operation of an FS before it happens, so that a test can fail
// it, stop the world there, or keep track of what a power cut would lose.
type Gate interface {
	// Pass returns nil to let the operation go ahead, or the error that it ends with, undone.
	Pass(op Op) error
}

// Op is an operation on a descriptor, or on a name in the directory that the descriptor stands for.
type Op struct {
	Call           Call
	FD             int
	Name           string
	Offset, Length int64 // of the bytes that it changes
}

// Call names an operation, also in its errors.
type Call string

// The operations.
const (
	CallOpen        Call = "open"
	CallCreate      Call = "create"
	CallClose       Call = "close"
	CallList        Call = "list"
	CallStat        Call = "stat"
	CallRead        Call = "read"
	CallWrite       Call = "write"
	CallClone       Call = "clone"
	CallTruncate    Call = "truncate"
	CallPreallocate Call = "preallocate"
	CallSync        Call = "sync"
	CallSyncAll     Call = "sync file system"
	CallMkdir       Call = "mkdir"
	CallMknod       Call = "mknod"
	CallLink        Call = "link"
	CallSymlink     Call = "symlink"
	CallRename      Call = "rename"
	CallUnlink      Call = "unlink"
	CallRmdir       Call = "rmdir"
	CallChown       Call = "chown"
	CallChmod       Call = "chmod"
	CallSetTimes    Call = "set times"
	CallSetXattr    Call = "set xattr"
	CallRemoveXattr Call = "remove xattr"
)
