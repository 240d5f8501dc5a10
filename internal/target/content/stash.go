//go:build unix

package content

import (
	"context"
	"slices"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
)

// spareRoom is left on the target's disk for whatever else writes there.
const spareRoom = 64 << 20

// stashMoved sees to it that no chunk is patched over before it has been read. As far as the
// disk has room to spare, such chunks are copied to a file without a name; the others are fetched.
func (s *searcher) stashMoved(ctx context.Context, needs []need) (release func()) {
	if len(s.moved) == 0 {
		return func() {}
	}
	stash, out, room := s.openStash(s.near.Dir, s.near.Node.Name)
	for _, n := range needs {
		if !n.file.patched || n.offset >= n.file.compared.stat.Size {
			room -= s.Chunks.size(n.blob())
		}
	}
	var end int64
	var buffer []byte
	for _, blob := range s.moved {
		from, size := s.homes[blob], s.Chunks.size(blob)
		s.homes[blob] = spot{}
		if stash == nil || end+size > room || ctx.Err() != nil {
			continue
		}
		buffer = slices.Grow(buffer[:0], int(size))[:size]
		if s.readAt(from, buffer) == nil && s.Tree.FS.WriteAt(out, buffer, end) == nil {
			s.homes[blob], end = spot{stash, end}, end+size
		}
	}
	return func() {
		if stash != nil {
			_, _ = s.Tree.Handles.Close(&stash.handle), s.Tree.FS.Close(out) // All that came from it has been verified.
		}
	}
}

// openStash returns a source that stays open, a descriptor to fill it, and the room that it may take. The source may be nil.
func (s *searcher) openStash(d *place.Dir, near string) (stash *source, out int, room int64) {
	sys := s.Tree.FS
	stash = &source{dir: d, name: d.Temporary(d.Temporary(near))}
	err := d.In(func(at int) (err error) {
		if out, err = sys.Create(at, stash.name, metadata.Private); err != nil {
			return err
		}
		if _, err = stash.open(s.Tree); err != nil {
			_ = sys.Close(out)
		}
		_, room = sys.Unlink(at, stash.name), fsops.FreeSpace(at)-spareRoom // The next run removes it otherwise.
		return err
	})
	if err != nil {
		return nil, fsops.NoFD, 0
	}
	return stash, out, room
}

func (s *searcher) readAt(from spot, buffer []byte) error {
	fd, err := from.source.open(s.Tree)
	if err != nil {
		return err
	}
	defer s.Tree.Handles.Release(&from.source.handle)
	_, err = s.Tree.FS.Reader(fd).ReadAt(buffer, from.offset)
	return err
}
