//go:build unix

package content

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/restic-rush/restic-rush/internal/base/parallel"
	"github.com/restic-rush/restic-rush/internal/pipeline/chunkcheck"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/journal"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
)

// Checker makes sure of files that are done.
type Checker struct{ *Tools }

func pick(files []File, states ...State) (picked []*File) {
	for i := range files {
		if f := &files[i]; !f.Follows && slices.Contains(states, f.State) {
			picked = append(picked, f)
		}
	}
	return picked
}

// Confirm fails the files whose names no longer lead to what was restored.
func (c Checker) Confirm(ctx context.Context, files []File) error {
	return parallel.ForEach(ctx, c.Workers, pick(files, Unchanged, Written, Waiting), func(f *File) error {
		err := c.confirm(f)
		if err != nil {
			f.State = Failed
		}
		return c.Tally.Fail(f.Dir, f.Node.Name, err)
	})
}

func (c Checker) confirm(f *File) error {
	var s fsops.Stat
	name := f.Where()
	err := f.Dir.In(func(at int) (err error) {
		s, err = c.Tree.FS.Lstat(at, name)
		return err
	})
	switch {
	case errors.Is(err, fs.ErrNotExist) || err == nil && !s.IsRegular():
		return place.ErrSwapped
	case err != nil:
		return err
	case f.Part != nil && c.Tree.Same(&s, f.identity):
		return nil
	case f.Part != nil:
		return place.ErrSwapped
	case s.Size != f.Size:
		return errDisturbed
	case c.Tree.Same(&s, f.identity) && metadata.HasModTime(&s, f.Node):
		return c.confirmAccess(f, &s)
	}
	// Not every file system keeps inode numbers or every time, and not every account may set one.
	f.identity = s.Identity
	return c.reread(f, name, s.Identity)
}

// confirmAccess undoes another program's chmod or chown, on the file systems that are known to keep what we set.
func (c Checker) confirmAccess(f *File, s *fsops.Stat) error {
	if !c.Tree.Kind.Ordered || f.Action == decide.Keep || f.metadataFailed || c.Metadata.HasAccess(s, f.Node) {
		return nil
	}
	return f.Dir.In(func(at int) error {
		return c.Metadata.Apply(new(f.Dir.Entry(at, f.Where(), fsops.NoFD)), f.Node, metadata.AccessOf(s), true)
	})
}

// Written counts the bytes that Verify will read.
func (Checker) Written(files []File) (bytes uint64) {
	for _, f := range pick(files, Written, Waiting) {
		bytes += f.counted(0, f.Size)
	}
	return bytes
}

// Verify reads back the files that were written, and returns how many are right. The others have been compared.
func (c Checker) Verify(ctx context.Context, files []File) (right int, err error) {
	written := slices.DeleteFunc(pick(files, Written, Waiting), func(f *File) bool { return f.Assembled })
	if err := checkEach(ctx, c.Tools, c.checkMemory(1), c.Chunks.segments(written), c.verifySegment); err != nil {
		return 0, err
	}
	for _, f := range written {
		if err := f.failure(); err != nil {
			c.Tally.Report(f.Dir.FullPath(f.Node.Name), err)
			_, f.State = f.Dir.Disown(f.Where()), Failed // It has been reported.
		} else {
			right++
		}
	}
	return right, nil
}

func (c Checker) verifySegment(ctx context.Context, checker *chunkcheck.Checker, s segment) error {
	f, sys := s.file, c.Tree.FS
	fd, err := f.Dir.Open(f.Where(), f.Dir.ReadOwn)
	if err != nil {
		f.fail(err)
		return nil
	}
	defer func() { _ = sys.Close(fd) }()
	if stat, err := sys.Fstat(fd); err != nil || !stat.IsRegular() || stat.Size != f.Size && f.Part == nil {
		f.fail(fmt.Errorf("expected a regular file of %d bytes, found %d bytes", f.Size, stat.Size))
		return nil //nolint:nilerr // It is the file's failure.
	}
	for n := range c.Chunks.within(s) {
		if c.Chunks.straddles(n) {
			continue
		}
		size := c.Chunks.size(n.blob())
		err := checker.Check(ctx, sys.Reader(fd), n.offset, uint32(size), c.Chunks.ID(n.blob()), func(data []byte) error {
			if c.Tally.PhaseDone.Add(uint64(size)); data == nil {
				f.fail(fmt.Errorf("unexpected content, starting at offset %d", n.offset))
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// Distrust follows a failed sync. The page cache may still show what the disk has
// lost, so it is emptied of these files, and the next run reads what is really there.
func (c Checker) Distrust(files []File) {
	for _, f := range pick(files, Failed, Wanted, Written, Waiting) {
		if f.identity == (fsops.Identity{}) {
			continue
		}
		if fd, err := f.Dir.OpenSame(f.Where(), f.identity, c.Tree.FS.OpenRead); err == nil {
			_, _ = fsops.Evict(fd, 0, 0), c.Tree.FS.Close(fd) // Nothing else can be done.
		}
	}
}

// Unfinished tells whether a file that --overwrite would keep is one that an interrupted run left wrong. Its mode, its
// directory's or the log must say so, and it must hold nothing that anybody else wrote. Content alone cannot show that: a
// database or an image that its user has changed has pages of zeros, just like a file that is half made.
func (c Checker) Unfinished(f *File) bool {
	old := f.Old
	flagged := metadata.IsHalfMade(old, f.Node)
	halfMade := flagged || f.Dir.HalfMade && f.isWrittenAtOnce() || c.Log.MayBeHalfMade(old)
	if !halfMade && (!c.Policy.Verify || !c.Log.KnowsStart() || !c.Log.Touched(old)) {
		return false
	} else if !old.IsRegular() || old.Links > 1 || old.Size > f.Size || f.Node.Extra.Missing != nil {
		return false
	}
	// The mtime is set last, but may reach the disk before the content.
	stamped := metadata.HasModTime(old, f.Node)
	ended := stamped && old.Size == f.Size && !flagged
	if !ended && !halfMade {
		return false
	} else if ended && !c.Policy.Verify && slices.Contains(c.Log.Durable(f.Node, old), journal.Range{To: uint32(len(f.Node.Content))}) {
		return false
	}
	likeness, err := c.Likeness(f.Dir, f.Node.Name, old.Identity, f.Node.Content)
	switch disowned := old.ModTime == (fsops.Time{}); {
	case err != nil:
		return false
	case ended:
		return likeness == Partial || likeness == Different && c.Policy.Verify && c.Log.Mentions(f.Node, old)
	case flagged || stamped || disowned:
		return likeness != Different
	}
	return likeness == Equal || old.Size == 0 && f.isWrittenAtOnce()
}
