//go:build unix

package content

import (
	"crypto/sha256"
	"errors"
	"io/fs"
	"slices"

	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/tally"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Part is the bytes of a split file that one shard writes, while others write the rest.
// So it is neither claimed nor watched, and never shortened below its size, removed, renamed or given metadata.
type Part struct {
	shard.Part
	shard.Span
	Entry uint64
	// The file's change time when the part was first looked at, before this shard first changed it, and after it last did.
	Seen, Opened, Closed fsops.Time
}

// opened notes the state of the file that is about to be changed.
func (f *File) opened(s *fsops.Stat) {
	if p := f.Part; p != nil && f.patched {
		p.Seen, p.Opened = f.compared.stat.ChangeTime, s.ChangeTime
	} else if p != nil {
		p.Seen, p.Opened = s.ChangeTime, s.ChangeTime
	}
}

// Narrow leaves a file that has been decided about only the chunks of its part.
func (f *File) Narrow() {
	node := *f.Node
	node.Content, f.Node = f.Part.Chunks, &node
}

// first is the place of the first chunk to write.
func (f *File) first() need {
	if f.Part != nil {
		return need{file: f, offset: f.Part.Offset}
	}
	return need{file: f}
}

// clip cuts a range down to what this run may write.
func (f *File) clip(from, to int64) (int64, int64) {
	if f.Part == nil {
		return from, to
	}
	from = max(from, f.Part.From)
	return from, max(min(to, f.Part.To), from)
}

// counted is how much of a range goes into this run's totals.
func (f *File) counted(offset, length int64) uint64 {
	if f.Assembled {
		return 0
	}
	from, to := f.clip(offset, offset+length)
	return uint64(to - from)
}

// straddles tells whether some of a chunk is another shard's to write.
func (c Chunks) straddles(n need) bool {
	p := n.file.Part
	return p != nil && (n.offset < p.From || n.offset+c.size(n.blob()) > p.To)
}

// Skip counts a file whose content is left as it is. A split one is counted by the run that finishes it.
func (t *Tools) Skip(f *File) {
	if f.Part != nil {
		t.Tally.BytesSkipped.Add(f.counted(0, f.Size))
	} else {
		t.Tally.Skipped(f.Dir, f.Node.Name, int64(f.counted(0, f.Size)))
	}
}

// MayJoin tells whether a file that is there already can be one that another shard has begun.
func (t *Tools) MayJoin(s *fsops.Stat, node *repoadapter.Node) bool {
	// Other file systems may map owners and modes.
	return s.IsRegular() && s.Links == 1 && (!t.Tree.Kind.Ordered || t.Metadata.CouldBeOurs(s, node))
}

// createOrJoin opens a new split file, whichever shard comes first.
func (w *writer) createOrJoin(f *File, out *output) (int, error) {
	sys := w.Tree.FS
	fd, err := f.Dir.Open(out.name, func(at int, name string) (int, error) { return sys.Create(at, name, w.creationMode(f)) })
	joins := errors.Is(err, fs.ErrExist)
	if joins {
		fd, err = f.Dir.Open(out.name, sys.OpenWrite)
	}
	if err != nil {
		return fd, err
	}
	s, err := sys.Fstat(fd)
	if err == nil && joins && !w.MayJoin(&s, f.Node) {
		err = place.ExplainExists(fs.ErrExist)
	}
	f.opened(&s)
	if f.identity = s.Identity; err != nil {
		_ = sys.Close(fd)
	}
	return fd, err
}

// makeRoomForPart gives the file its whole size, since any lesser one could cut off what another shard has just written.
func (w *writer) makeRoomForPart(f *File, fd int) error {
	sys := w.Tree.FS
	from, to := f.clip(0, f.Size)
	blank := !fsops.HasData(fd, from, to)
	s, err := sys.Fstat(fd)
	if err == nil && s.Size < f.Size {
		err = sys.Truncate(fd, f.Size)
	}
	if err != nil || !blank {
		return err
	} else if !w.Sparse {
		if err := w.preallocate(f, fd, from); tally.StopsEverything(err) {
			return err
		} else if err != nil {
			return nil //nolint:nilerr // Then its zeros are written.
		}
	}
	f.output.zeroFrom = from
	return nil
}

// skipHole spares a part the reading of what nobody has written, as in a file that another shard has just made.
func (c *comparer) skipHole(f *File) {
	old := f.compared
	fd, err := old.open(c.Tree)
	if err != nil {
		return // The comparison meets the same.
	}
	defer c.Tree.Handles.Release(&old.handle)
	if old.blank = !fsops.HasData(fd, f.Part.From, f.Part.To); old.blank {
		for i, blob := range f.Node.Content {
			old.matches[i] = c.Chunks.isZeros(blob)
		}
	}
}

// keepPart finishes a part that is right in the old file.
func (c *comparer) keepPart(f *File) {
	s := f.compared.stat
	f.State, f.identity = Unchanged, s.Identity
	f.Part.Seen, f.Part.Opened, f.Part.Closed = s.ChangeTime, s.ChangeTime, s.ChangeTime
	_ = c.Tree.Handles.Close(&f.compared.handle) // It was only read.
	c.Skip(f)
}

// completePart closes a part that has all its chunks.
func (w *writer) completePart(f *File, fd int) error {
	s, err := w.Tree.FS.Fstat(fd)
	if err != nil {
		return err
	}
	f.Part.Closed = s.ChangeTime
	if err := w.Tree.Handles.Close(&f.handle); err != nil {
		return err
	}
	f.dropOutput()
	if f.State = Written; f.beside() {
		f.State = Waiting
	}
	return nil
}

// BearsOut tells whether a split file still has the change time that its shards left. It reads one chunk of each shard's, since times
// may be coarse and inode numbers are used again. For --verify it also reads each chunk that two parts share, which neither's shard could.
func (t *Tools) BearsOut(f *File, name string, s *fsops.Stat, parts []shard.Part, left fsops.Time) bool {
	if !s.IsRegular() || s.Size < f.Size {
		return false
	}
	fd, err := f.Dir.OpenSame(name, s.Identity, f.Dir.ReadOwn)
	if err != nil {
		return false
	}
	defer func() { _ = t.Tree.FS.Close(fd) }()
	// Until it was opened, an NFS client may have answered from its cache.
	if now, err := t.Tree.FS.Fstat(fd); err != nil || now.ChangeTime != left {
		return false
	}
	var buffer []byte
	for _, n := range t.witnesses(f, parts) {
		size := t.Chunks.size(n.blob())
		buffer = slices.Grow(buffer[:0], int(size))[:size]
		t.Counts.Compared.Add(size)
		if _, err := t.Tree.FS.Reader(fd).ReadAt(buffer, n.offset); err != nil || sha256.Sum256(buffer) != t.Chunks.ID(n.blob()) {
			return false
		}
	}
	return true
}

// witnesses takes the chunk that compresses worst, which is the least likely to be zeros.
func (t *Tools) witnesses(f *File, parts []shard.Part) (all []need) {
	best := map[int]need{}
	density := func(n need) float64 {
		l := t.Chunks.Locate(n.blob())
		return float64(l.Stored) / float64(l.Size+shard.Alignment)
	}
	for part, span := range shard.Spans(t.Chunks, f.Node.Content, parts) {
		for n := range t.Chunks.within(segment{need{f, span.Offset, uint32(span.First)}, uint32(len(span.Chunks))}) {
			if n.offset < part.From && t.Policy.Verify {
				all = append(all, n)
			}
			if other, known := best[part.Shard]; !known || n.offset+t.Chunks.size(n.blob()) <= part.To && density(n) > density(other) {
				best[part.Shard] = n
			}
		}
	}
	for _, n := range best {
		all = append(all, n)
	}
	return all
}
