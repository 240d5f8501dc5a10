//go:build unix

package layout

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"sync"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/share"
	"github.com/restic-rush/restic-rush/internal/target/survey"
	"github.com/restic-rush/restic-rush/internal/target/sweep"
)

// fewEntries are so few that a chmod for each costs about a millisecond in all.
const fewEntries = 256

// Preparer lays out batches.
type Preparer struct {
	*content.Tools
	Folders   *Folders
	Displacer *sweep.Displacer
	Job       *share.Job // nil outside one

	doubted sync.Once
}

// Prepare makes everything but regular files, and decides what to do about each of those.
func (p *Preparer) Prepare(ctx context.Context, b *Batch) error {
	return b.descend(ctx, p.Workers, func(f *Folder) error {
		if f.Listing == nil && !f.failed {
			defer p.Tally.PhaseDone.Add(1)
			if err := p.enter(ctx, f); err != nil && f.parent == nil {
				return fmt.Errorf("cannot read target directory %s: %w", p.Tree.Path, err)
			} else if err != nil {
				p.Folders.fail(f)
				return p.Tally.Fail(f.Parent(), f.Name(), err)
			}
		}
		if f.failed {
			return nil
		}
		return p.prepareEntries(f)
	})
}

func (p *Preparer) enter(ctx context.Context, f *Folder) (err error) {
	if f.Source.Selected && !p.Job.IsPart() {
		p.Tally.FilesTotal.Add(1)
	}
	if f.fresh = p.Tree.Absent; f.parent != nil {
		if err := p.makeDir(f); err != nil {
			return err
		}
		f.KeepUnlocked(!p.Job.IsPart())
	}
	if f.fresh {
		f.Listing = &survey.Listing{Empty: true}
		return nil
	}
	if f.Listing, err = survey.Directory(f.Dir, f.Source.Listed); err != nil {
		return err
	}
	err = f.Self(func(e *fsops.Entry) error {
		s, err := e.Stat()
		f.device, f.InheritsACLs = s.Device, metadata.PassesOnACLs(e)
		f.HalfMade = f.parent != nil && metadata.IsHalfMadeDir(&s, f.Source.Node)
		return err
	})
	if err == nil && f.parent == nil {
		f.HalfMade, err = p.markRoot(f)
	}
	if err != nil {
		return err
	}
	p.Volumes.Add(f.Dir, f.device)
	return p.clearOrphans(ctx, f.Dir, f.Listing, f.device)
}

// markRoot tells whether the root has a marker that speaks for its small files, as the mode of a new directory does.
// The root's own mode is the user's. An empty one gets the marker if a chmod for each file would cost more.
func (p *Preparer) markRoot(f *Folder) (marked bool, err error) {
	if f.Listing.Empty && len(f.Source.Entries) > fewEntries && !p.Policy.TakesShortcuts() && !p.Tree.Kind.Distant && !p.Tree.DryRun {
		return true, p.Markers.Set(f.Dir, place.Itself, 0)
	}
	found, err := f.Listing.Look(f.Dir, place.Itself)
	return found.Marker != "" || p.Markers.Shelved(f.Dir, place.Itself), err
}

func (p *Preparer) makeDir(f *Folder) error {
	parent, node := f.parent, f.Source.Node
	v, err := p.look(parent, node, nil)
	if err == nil && v.action == decide.SetAside {
		err = p.Displacer.SetAside(parent.Dir, node.Name)
	}
	if err != nil {
		return err
	} else if v.action == decide.SetMetadata && f.Hides(v.Stat, place.ToEnter) {
		p.Folders.hide(f)
	} else if v.action == decide.SetMetadata {
		return cmp.Or(parent.Unlock(node.Name, v.Stat), p.unmark(parent, node.Name, v))
	}
	f.fresh, f.device, f.InheritsACLs = true, parent.device, parent.InheritsACLs
	if p.Tree.DryRun {
		return nil
	}
	mode := uint32(metadata.PrivateDir)
	if f.HalfMade = !p.Policy.TakesShortcuts() && !p.Tree.Kind.Distant; f.HalfMade { // A server may refuse that mode.
		mode = metadata.HalfMadeDir
	}
	err = parent.In(func(at int) error { return p.Tree.FS.Mkdir(at, node.Name, mode) })
	if errors.Is(err, fs.ErrExist) {
		// Another restore may have made it. Under another spelling it is another entry's.
		names, _ := parent.Names(0)
		if s, _ := parent.Lstat(node.Name); s != nil && s.IsDir() && slices.Contains(names, node.Name) {
			f.fresh, err = false, parent.Unlock(node.Name, s)
		}
	}
	return cmp.Or(place.ExplainExists(err), p.unmark(parent, node.Name, v))
}

func (p *Preparer) unmark(f *Folder, name string, v verdict) error {
	if !v.marked {
		return nil
	}
	return p.Markers.Clear(f.Dir, name)
}

func (p *Preparer) prepareEntries(f *Folder) error {
	for _, file := range f.files {
		if err := p.Tally.Fail(f.Dir, file.Node.Name, p.prepareFile(f, file)); err != nil {
			return err
		}
	}
	made := f.specials[:0]
	for _, node := range f.specials {
		if p.Job.Finishes() && p.specialIsDelivered(f, node) {
			continue
		}
		there, err := p.restoreSpecial(f, node)
		if err := p.Tally.Fail(f.Dir, node.Name, err); err != nil {
			return err
		} else if there {
			made = append(made, node)
		}
	}
	f.specials = made
	return nil
}

// prepareFile gives a file its first state.
func (p *Preparer) prepareFile(f *Folder, file *content.File) error {
	node := file.Node
	if file.Size = int64(node.Size); node.Extra.Missing == nil {
		file.Size = p.Chunks.Total(node.Content)
	}
	if file.Shard != 0 && p.takeDelivery(f, file) {
		return nil
	}
	v, err := p.look(f, node, file)
	if err != nil {
		p.Tally.FilesTotal.Add(1)
		p.Tally.BytesTotal.Add(node.Size)
		return err
	}
	if file.Action, file.Marked = v.action, v.marked; file.Part != nil {
		file.Narrow()
	} else if file.Shard != 0 {
		defer p.afterShard(file)
	}
	if v.action == decide.Keep {
		file.State, file.Size = content.Kept, int64(node.Size)
		return nil
	}
	if file.State = content.Wanted; uint64(file.Size) != node.Size {
		p.Tally.Reporter.Caution(fmt.Sprintf("%s: the snapshot records %s but holds %d, which are restored; the file may have changed during the backup",
			f.Join(node.Name), plural.Of(node.Size, "byte"), file.Size))
	}
	return nil
}
