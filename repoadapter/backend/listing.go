package backend

import (
	"context"
	"fmt"
	"path"
)

const (
	// MaxEntries is the longest listing accepted: the packs of some 150 TiB of data.
	MaxEntries = 10_000_000
	// MaxNameLength is the longest name accepted in a listing, in bytes.
	MaxNameLength = 1024
)

// Path returns the file's slash-separated place in restic's default layout.
func (f File) Path() string {
	if f.Kind == Pack && len(f.Name) > 2 {
		return path.Join(string(Pack), f.Name[:2], f.Name)
	}
	return path.Join(string(f.Kind), f.Name)
}

// String names the file in messages.
func (f File) String() string { return path.Join(string(f.Kind), f.Name) }

// Listing collects the entries of one List call, within the limits above.
type Listing []Entry

// Add appends an entry, and counts as progress of the request.
func (l *Listing) Add(ctx context.Context, name string, size int64) error {
	switch {
	case len(*l) >= MaxEntries:
		return Permanent(fmt.Errorf("the listing has more than %d files: check that the location is a repository", MaxEntries))
	case len(name) > MaxNameLength:
		return Permanent(fmt.Errorf("the listing has a name of more than %d bytes: check that the location is a repository", MaxNameLength))
	}
	Progress(ctx)
	*l = append(*l, Entry{name, size})
	return nil
}
