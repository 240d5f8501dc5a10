//go:build unix

// Package links makes the hard links of a snapshot. One name of each file gets
// the content, and the others follow it. Nothing is linked to a file that is not right.
package links

import (
	"context"
	"errors"
	"hash/maphash"
	"strings"

	"github.com/restic-rush/restic-rush/internal/base/parallel"
	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/repoadapter"
)

var errNoLeader = errors.New("it is a hard link of a file that could not be restored")

// Table knows a name of each hard-linked file of the batches so far.
type Table struct {
	tools   *content.Tools
	groups  map[Key]*group
	preview *preview // nil until one is needed
}

// Key is the same for all names of a file. It has the content too, since inode numbers can repeat within one backup.
type Key struct {
	inode   repoadapter.Inode
	content uint64
}

type group struct {
	leader  name          // its dir is nil while there is none
	kept    []name        // that --overwrite keeps, and that have not been looked at
	filling *content.File // the leader, during its batch
	// failed keeps a later batch from choosing another leader, which the next run might keep as a file of its own.
	failed bool
	// unread is set if the leader was only judged by its size and mtime.
	unread bool
	// restored is set if the leader has its metadata from this run.
	restored bool
}

type name struct {
	dir      *place.Dir
	name     string
	identity fsops.Identity
}

// Batch is the links that one batch of files has to make.
type Batch struct {
	*Table
	led       []*group
	followers []follower
}

type follower struct {
	*content.File
	group *group
}

// NewTable is for one restore.
func NewTable(tools *content.Tools) *Table {
	return &Table{tools: tools, groups: map[Key]*group{}}
}

var seed = maphash.MakeSeed()

// KeyOf is for a file with several names.
func KeyOf(node *repoadapter.Node) Key {
	var hash maphash.Hash
	hash.SetSeed(seed)
	for _, blob := range node.Content {
		maphash.WriteComparable(&hash, blob)
	}
	return Key{*node.Extra.HardLink, hash.Sum64()}
}

func (t *Table) groupOf(node *repoadapter.Node) (g *group, known bool) {
	k := KeyOf(node)
	if g, known = t.groups[k]; !known {
		g = &group{}
		t.groups[k] = g
	}
	return g, known
}

// Choose marks the files that follow another, before they are filled.
func (t *Table) Choose(files []content.File) *Batch {
	b := &Batch{Table: t}
	for i := range files {
		f := &files[i]
		if f.State == content.Failed || f.Node.Extra.HardLink == nil {
			continue
		}
		g, known := t.groupOf(f.Node)
		if g.restored && f.State == content.Kept && f.Old.Identity == g.leader.identity {
			f.State = content.Wanted // It only looks new enough because of that.
		}
		if g.unread && f.State != content.Kept && !g.leadsTo(f.Old) {
			g.doubt()
		}
		if f.State == content.Kept {
			if f.Follows = known; g.leader.dir == nil && g.filling == nil {
				g.kept = append(g.kept, name{f.Dir, strings.Clone(f.Node.Name), f.Old.Identity})
			}
		} else if f.Follows = g.filling != nil || g.leader.dir != nil || g.failed || t.adoptKept(g, f); f.Follows {
			b.followers = append(b.followers, follower{f, g})
			if leader := g.filling; leader != nil && leader.Old != nil && f.Old != nil && leader.Old.Identity == f.Old.Identity {
				leader.OtherNames++
			}
		} else {
			g.filling, b.led = f, append(b.led, g)
			g.unread = f.Action == decide.SetMetadata && t.tools.Policy.Overwrite == decide.IfChanged
		}
		if f.Follows {
			f.Size = 0
			t.tools.Tally.FilesTotal.Add(1)
		}
	}
	return b
}

// leadsTo tells whether a leader that has not been read is this very file.
func (g *group) leadsTo(s *fsops.Stat) bool {
	leads := g.leader.identity
	if g.filling != nil {
		leads = g.filling.Old.Identity
	}
	return s != nil && s.Identity == leads
}

// doubt has the leader read before it gains a name.
func (g *group) doubt() {
	switch {
	case g.filling != nil:
		g.filling.Action, g.filling.Assembled = decide.Compare, false
	case g.leader.dir != nil:
		g.kept, g.leader = []name{g.leader}, name{}
	}
	g.unread = false
}

// adoptKept makes a kept name the leader, if it is all that the missing one should be. So
// a name that an interrupted run made is found again, and a changed file never gains a name.
func (t *Table) adoptKept(g *group, f *content.File) bool {
	kept := g.kept
	g.kept = nil
	for _, n := range kept {
		right := false
		_ = n.dir.In(func(at int) error { // What cannot be looked at is not right.
			entry := n.dir.Entry(at, n.name, fsops.NoFD)
			s, err := entry.Stat()
			right = err == nil && s.IsRegular() && s.Size == f.Size && t.tools.Metadata.Matches(&entry, f.Node, &s)
			return nil
		})
		if !right {
			continue
		}
		if likeness, _ := t.tools.Likeness(n.dir, n.name, n.identity, f.Node.Content); likeness == content.Equal {
			g.leader = n
			return true
		}
	}
	return false
}

// Make follows the filling. A link that has to wait for its name is left Waiting.
func (b *Batch) Make(ctx context.Context) error {
	for _, g := range b.led {
		f := g.filling
		if g.failed = f.State == content.Failed; !g.failed {
			g.leader, g.restored = name{f.Dir, strings.Clone(f.Where()), f.Identity()}, true
		}
		g.filling = nil
	}
	return parallel.ForEach(ctx, b.tools.Workers, b.followers, func(f follower) error {
		err := b.link(f.File, f.group.leader)
		switch {
		case err != nil:
			f.State = content.Failed
		case f.Action == decide.Displace:
			f.State = content.Waiting
		default:
			f.State = content.Written
			b.tools.Tally.Done(progress.OtherRestored, f.Dir, f.Node.Name, 0)
			if f.Marked {
				err = b.tools.Markers.Clear(f.Dir, f.Node.Name)
			}
		}
		return b.tools.Tally.Fail(f.Dir, f.Node.Name, err)
	})
}

func (b *Batch) link(f *content.File, leader name) error {
	tree := b.tools.Tree
	if leader.dir == nil {
		return errNoLeader
	} else if tree.DryRun {
		return nil
	}
	s, err := leader.dir.Lstat(leader.name)
	if err != nil {
		return err
	} else if s == nil || !tree.Same(s, leader.identity) {
		return place.ErrSwapped
	}
	f.Action = decide.Link(f.Action, f.Old != nil, f.Old != nil && f.Old.Identity == s.Identity)
	if f.Action == decide.Keep { // It was last seen before the files were filled.
		if now, err := f.Dir.Lstat(f.Node.Name); err != nil || now != nil && tree.Same(now, s.Identity) {
			return err
		}
		return place.ErrSwapped
	}
	err = leader.dir.In(func(from int) error {
		return f.Dir.In(func(at int) error { return place.ExplainExists(tree.FS.Link(from, leader.name, at, f.Where())) })
	})
	if err != nil || f.Action != decide.Replace {
		return err
	}
	return b.tools.Promote(f)
}
