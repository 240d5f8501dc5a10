//go:build unix

package links

import (
	"context"
	"sync"

	"github.com/restic-rush/restic-rush/internal/base/parallel"
	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/survey"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// preview counts where the names of hard-linked files lead in the target, whichever window they are in.
// It leaves out those that --overwrite keeps.
type preview struct {
	mu    sync.Mutex
	names map[Key]uint32
	at    map[home]uint32
}

// home is an inode of the target that some names of a snapshot's file lead to.
type home struct {
	Key
	fsops.Identity
}

// LookAhead follows Choose. It tells the leaders what they would know if the names of later windows
// were in the batch. The first one that needs this costs a pass over the selection.
func (b *Batch) LookAhead(ctx context.Context, selection *catalog.Selection) error {
	if !selection.More() {
		return nil
	}
	for _, g := range b.led {
		f := g.filling
		inPlace := f.State == content.Wanted && (f.Action == decide.Compare || f.Action == decide.SetMetadata)
		if !inPlace || !g.unread && f.Old.Links <= 1+f.OtherNames {
			continue
		}
		if b.preview == nil {
			if err := b.takePreview(ctx, selection); err != nil {
				return err
			}
		}
		key := KeyOf(f.Node)
		linked := b.preview.at[home{key, f.Old.Identity}]
		f.OtherNames = max(1+f.OtherNames, linked) - 1
		if g.unread && linked < b.preview.names[key] {
			g.doubt()
		}
	}
	return nil
}

func (t *Table) takePreview(ctx context.Context, selection *catalog.Selection) error {
	type entry struct {
		*folder
		node *repoadapter.Node
	}
	t.preview = &preview{names: map[Key]uint32{}, at: map[home]uint32{}}
	open := folders{t.tools.Tree, map[*catalog.Dir]*folder{}}
	return selection.Preview(ctx, func(w *catalog.Window) error {
		defer open.close(w.Closed)
		var entries []entry
		for dir, e := range w.All() {
			if e.Node.Extra.HardLink == nil {
				continue
			} else if g := t.groups[KeyOf(e.Node)]; g == nil || g.leader.dir == nil && !g.failed {
				entries = append(entries, entry{open.enter(dir), e.Node})
			}
		}
		return parallel.ForEach(ctx, t.tools.Workers, entries, func(e entry) error {
			t.preview.count(e.node, e.look(e.node.Name), t.tools.Policy)
			return nil
		})
	})
}

func (p *preview) count(node *repoadapter.Node, s *fsops.Stat, policy decide.Policy) {
	want := decide.Wanted{ModTime: decide.Time(metadata.TimeOf(node.ModTime))}
	if s != nil && policy.Keeps(want, decide.Standing{Kind: decide.Regular, ModTime: decide.Time(s.ModTime)}) {
		return
	}
	key := KeyOf(node)
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.names[key]++; s != nil {
		p.at[home{key, s.Identity}]++
	}
}

// folder is a directory of the target that a preview has reached. A nil one is not there.
type folder struct {
	*place.Dir
	listing *survey.Listing
}

// look is nil unless the name is the entry's own, and can be seen. Any trouble is for its window to report.
func (f *folder) look(name string) *fsops.Stat {
	if f == nil {
		return nil
	}
	found, err := f.listing.Look(f.Dir, name)
	if err != nil || found.Collides {
		return nil
	}
	return found.Stat
}

// folders are those that a preview has entered and not yet left.
type folders struct {
	tree *place.Tree
	open map[*catalog.Dir]*folder
}

func (fs folders) enter(source *catalog.Dir) *folder {
	if f, known := fs.open[source]; known {
		return f
	}
	fs.open[source] = nil
	d := fs.tree.Root
	if source.Parent != nil {
		parent, name := fs.enter(source.Parent), source.Node.Name
		s := parent.look(name)
		if s == nil || !s.IsDir() || fs.tree.Owner(s) != "" {
			return nil
		}
		// One that cannot be entered has not been finished yet, and so will get its mode.
		if s.Perm()&place.ToEnter == 0 && parent.Unlock(name, s) != nil {
			return nil
		}
		d = parent.Child(name)
	}
	if listing, err := survey.Directory(d, source.Listed); err == nil {
		fs.open[source] = &folder{d, listing}
	}
	return fs.open[source]
}

func (fs folders) close(sources []*catalog.Dir) {
	for _, source := range sources {
		if f := fs.open[source]; f != nil && source.Parent != nil {
			f.Close()
		}
		delete(fs.open, source)
	}
}
