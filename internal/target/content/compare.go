//go:build unix

package content

import (
	"cmp"
	"context"
	"errors"
	"io/fs"
	"slices"
	"sync/atomic"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/pipeline/chunkcheck"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/tally"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// oldFile is what a file's name, or its temporary name, already held.
type oldFile struct {
	source
	matches    []bool // by chunk
	blank      bool   // its part is a hole
	unchecked  atomic.Int32
	unreadable atomic.Bool
}

// comparer finds out what existing files hold.
type comparer struct {
	*Tools
	sealer *sealer
}

// findOld says what a file is to be compared with, if anything.
func (f *File) findOld() bool {
	switch {
	case f.Leftover != nil:
		f.compared = &oldFile{source: source{dir: f.Dir, name: f.Where(), stat: f.Leftover, ours: true}}
	case f.Action == decide.Compare || f.Action == decide.SetMetadata:
		f.compared = &oldFile{source: source{dir: f.Dir, name: f.Node.Name, stat: f.Old, ours: f.Old.Links <= 1+f.OtherNames}}
	}
	return f.compared != nil
}

// compare passes the files that differ to mend, and finishes the others.
func (c *comparer) compare(ctx context.Context, files []*File, memory int64, mend func(*File) error) error {
	for _, f := range files {
		chunks := len(f.Node.Content)
		f.compared.matches = make([]bool, chunks)
		f.compared.unchecked.Store(int32(max(1, (chunks+segmentChunks-1)/segmentChunks) + chunks))
		c.trust(f)
	}
	return checkEach(ctx, c.Tools, memory, c.Chunks.segments(files), func(ctx context.Context, checker *chunkcheck.Checker, s segment) error {
		checked := func() error {
			if s.file.compared.unchecked.Add(-1) > 0 {
				return nil
			}
			return c.judge(s.file, mend)
		}
		if err := c.compareSegment(ctx, checker, s, checked); err != nil {
			return err
		}
		return checked()
	})
}

// trust marks the chunks that need no hashing.
func (c *comparer) trust(f *File) {
	old := f.compared
	if f.Action == decide.SetMetadata || f.Assembled {
		for i := range old.matches {
			old.matches[i] = true
		}
		return
	} else if f.Part != nil {
		c.skipHole(f)
		return
	} else if c.Policy.Verify {
		return
	}
	for _, chunks := range c.Log.Durable(f.Node, old.stat) {
		for i := chunks.From; i < min(chunks.To, uint32(len(old.matches))); i++ {
			if !old.matches[i] {
				old.matches[i] = true
				c.Counts.Resumed.Add(c.Chunks.size(f.Node.Content[i]))
			}
		}
	}
}

func (c *comparer) compareSegment(ctx context.Context, checker *chunkcheck.Checker, s segment, checked func() error) error {
	old := s.file.compared
	fd, err := old.open(c.Tree)
	if err == nil {
		defer c.Tree.Handles.Release(&old.handle)
	} else if tally.StopsEverything(err) {
		return err
	} else {
		old.unreadable.Store(true)
	}
	reader := c.Tree.FS.Reader(fd)
	for n := range c.Chunks.within(s) {
		size, chunk := c.Chunks.size(n.blob()), n.chunk
		if old.matches[chunk] || old.blank || old.unreadable.Load() || n.offset+size > old.stat.Size {
			err = checked()
		} else {
			c.Counts.Compared.Add(size)
			err = checker.Check(ctx, reader, n.offset, uint32(size), c.Chunks.ID(n.blob()), func(data []byte) error {
				old.matches[chunk] = data != nil
				return checked()
			})
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// judge has a file decided about that has been compared in full.
func (c *comparer) judge(f *File, mend func(*File) error) error {
	old := f.compared
	if f.Leftover != nil {
		f.patched = true
		return mend(f)
	}
	seen := decide.Compared{Names: old.stat.Links, OwnNames: 1 + f.OtherNames}
	seen.Equal = !old.unreadable.Load() && old.stat.Size == f.Size && !slices.Contains(old.matches, false)
	if !seen.Equal {
		seen.Writable = seen.Names <= 1 && c.canPatch(f)
	} else if f.Part != nil {
		c.keepPart(f)
		return nil
	} else if seen.Names > seen.OwnNames {
		// The other names may be its own, so a shard leaves the metadata to the run that finishes the job.
		seen.Presentable = c.IsPart && f.Node.Extra.HardLink != nil || c.presentable(f)
	}
	trusted := f.Action == decide.SetMetadata
	if f.Action = decide.Content(seen); f.Action == decide.Patch || f.Action == decide.Replace {
		if f.patched = f.Action == decide.Patch; f.patched && trusted {
			clear(old.matches)
		}
		return mend(f)
	}
	f.identity = old.stat.Identity
	err := c.keep(f, trusted)
	_ = c.Tree.Handles.Close(&old.handle) // It was only read.
	return c.Tally.Fail(f.Dir, f.Node.Name, err)
}

// onOld runs work on the file that was compared.
func (c *comparer) onOld(f *File, work func(*fsops.Entry) error) error {
	fd, err := f.compared.open(c.Tree)
	if err != nil {
		return err
	}
	defer c.Tree.Handles.Release(&f.compared.handle)
	return f.Dir.In(func(at int) error { return work(new(f.Dir.Entry(at, f.Node.Name, fd))) })
}

func (c *comparer) presentable(f *File) (fit bool) {
	_ = c.onOld(f, func(e *fsops.Entry) error { // Otherwise it is written anew, which meets the same trouble or mends it.
		fit = c.Claim(e, f.Node, f.Old)
		return nil
	})
	return fit
}

// Claim gives an existing file to an entry, if it has the entry's metadata and no other entry has been given it.
func (t *Tools) Claim(e *fsops.Entry, node *repoadapter.Node, s *fsops.Stat) bool {
	if !t.Metadata.Matches(e, node, s) {
		return false
	}
	_, taken := t.given.LoadOrStore(s.Identity, struct{}{})
	return !taken
}

// canPatch is false for a running program, for instance, or for somebody else's file.
func (c *comparer) canPatch(f *File) bool {
	if c.Tree.DryRun {
		return true
	}
	fd, err := f.Dir.OpenSame(f.Node.Name, f.Old.Identity, c.Tree.FS.OpenWrite)
	if err == nil {
		_ = c.Tree.FS.Close(fd)
	}
	return err == nil || errors.Is(err, fs.ErrPermission) && f.Old.UID == place.OwnUID && f.Old.Perm()&ownerWrite == 0
}

// keep finishes a file that has the right content. An error that leaves it Unchanged is about metadata.
func (c *comparer) keep(f *File, trusted bool) error {
	f.State = Failed
	// An interrupted run may have written it a moment ago. Its mtime must not reach the disk first.
	seal := f.Marked && c.Policy.TakesShortcuts() || c.Sync && !c.Volumes.Covers(f.Old.Device)
	var metadataErr error
	err := c.onOld(f, func(e *fsops.Entry) error {
		if c.Tree.DryRun {
			return nil
		}
		now, err := e.Stat()
		if err != nil {
			return err
		} else if now.ChangeTime != f.Old.ChangeTime && (now.ModTime != f.Old.ModTime || now.Size != f.Size || now.Links == f.Old.Links) {
			if err := c.reread(f, f.Node.Name, f.identity); err != nil {
				return err
			}
		}
		if f.Action == decide.SetMetadata {
			metadataErr = c.Metadata.Mend(e, f.Node, &now)
		}
		if !trusted && c.Log.WorthNoting(f.Size) {
			if now, err = e.Stat(); err == nil {
				c.Log.NoteWhole(f.Node, &now)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	f.State, f.metadataFailed = Unchanged, metadataErr != nil
	if f.Assembled && !metadata.HasModTime(f.Old, f.Node) {
		c.Tally.FilesTotal.Add(1)
		c.Tally.Done(progress.FileRestored, f.Dir, f.Node.Name, f.Size)
	} else {
		c.Skip(f)
	}
	if seal && !c.Tree.DryRun {
		c.sealer.add(f, false)
	} else if f.Marked {
		return cmp.Or(metadataErr, c.Markers.Clear(f.Dir, f.Node.Name))
	}
	return metadataErr
}
