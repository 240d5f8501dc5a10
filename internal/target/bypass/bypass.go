// Package bypass writes large pieces of files straight to the disk while that is faster than the page cache.
//
// The page cache is slow when its pages are fresh, as in a virtual machine whose host has yet to
// provide them, and when it is full. Either way a write is finished when it returns, and the two
// ways never share a block in one write. Callers must not write to one file concurrently.
package bypass

import "io"

// Mode says when to go around the page cache, on a file system that is fit for it.
type Mode int

// Auto times both ways.
const (
	Auto Mode = iota
	Always
	Never
)

// Stream writes at a file's position, and moves it on. Closing it leaves the file open.
type Stream interface {
	io.WriteCloser
	Position() (int64, error)
	// Written counts the bytes that went around the page cache.
	Written() int64
}
