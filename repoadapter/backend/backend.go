// Package backend defines how a repository's storage is reached. Each kind of
// storage is a subpackage. The interface can write nothing but lock files.
package backend

import (
	"context"
	"errors"
	"io"
)

// Kind is a class of repository file. Its value is the directory that holds it.
type Kind string

// The kinds of file in a repository.
const (
	Config   Kind = "config"
	Key      Kind = "keys"
	Lock     Kind = "locks"
	Snapshot Kind = "snapshots"
	Index    Kind = "index"
	Pack     Kind = "data"
)

// File names one repository file. The config file has no Name.
type File struct {
	Kind Kind
	Name string
}

// Entry is one line of a listing. Size is -1 when the server does not tell.
type Entry struct {
	Name string
	Size int64
}

var (
	// ErrNotFound is wrapped by errors about a file, bucket or repository that does not exist.
	ErrNotFound = errors.New("not found")
	// ErrTooShort is wrapped by errors about a range that ends past the end of its file.
	ErrTooShort = errors.New("file is too short")
	// ErrArchived is wrapped by errors about a file that must be thawed from cold storage first.
	ErrArchived = errors.New("file is in cold storage")
)

// Backend is the storage of one repository. Its methods are safe for concurrent use.
type Backend interface {
	// List returns the files of a kind. A missing directory is an empty list or ErrNotFound.
	List(ctx context.Context, kind Kind) ([]Entry, error)
	// Open streams length bytes from offset, or up to the end if length is 0.
	Open(ctx context.Context, file File, offset, length int64) (io.ReadCloser, error)
	// SaveLock stores a lock file, so that it is listed whole or not at all.
	SaveLock(ctx context.Context, name string, data []byte) error
	// RemoveLock deletes a lock file.
	RemoveLock(ctx context.Context, name string) error
	Close() error
}

// Priced is a Backend that measures its link.
type Priced interface {
	// RequestCost is the number of bytes that would take as long as one more request.
	RequestCost() int64
}

// RequestCost is 0 for a Backend that does not know it.
func RequestCost(be Backend) int64 {
	if priced, ok := be.(Priced); ok {
		return priced.RequestCost()
	}
	return 0
}

// Cold is a Backend that may be able to bring packs back from cold storage.
type Cold interface {
	// Thaws tells whether the user has asked for that.
	Thaws() bool
	// Thaw waits until all the packs can be read.
	Thaw(ctx context.Context, packs []string) error
}
