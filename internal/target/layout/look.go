//go:build unix

package layout

import (
	"cmp"
	"context"
	"errors"
	"io/fs"

	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/survey"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// verdict is what stands at a name, and what to do about it.
type verdict struct {
	survey.Found
	marked bool
	action decide.Action
}

// look surveys one entry, has it decided, and deals with what an interrupted run left for it. File is nil but for a regular file.
func (p *Preparer) look(f *Folder, node *repoadapter.Node, file *content.File) (v verdict, err error) {
	if v.Found, err = f.Listing.Look(f.Dir, node.Name); err != nil {
		return v, err
	}
	if file != nil && file.Part != nil {
		if err := lookAgain(f, node.Name, &v.Found); err != nil {
			return v, err
		}
	}
	v.marked = v.Marker != "" || !f.Listing.Empty && p.Markers.Shelved(f.Dir, node.Name)
	want := decide.Wanted{Type: node.Type, ModTime: decide.Time(metadata.TimeOf(node.ModTime)), Missing: node.Extra.Missing}
	if file != nil {
		file.Old, want.Size = v.Stat, file.Size
	}
	have := p.standing(f, node, v)
	if v.Stat != nil && !have.Unfinished {
		have.Unfinished = p.unfinished(f, file, want, have, v.Stat)
	}
	v.action, err = decide.Entry(want, have, p.Policy)
	for _, name := range v.Aside {
		p.Displacer.AddAside(f.Dir, name, node.Name)
	}
	if p.assemble(file, &v); v.Temporary != "" && file != nil && file.Part != nil {
		return v, cmp.Or(err, p.joinTemporary(file, &v))
	} else if v.Temporary == "" || file != nil && p.takeUp(file, &v) {
		return v, err
	}
	if discardErr := f.Discard(v.Temporary); v.action != decide.Keep || !errors.Is(discardErr, place.ErrBusy) {
		err = cmp.Or(err, discardErr)
	}
	return v, err
}

func (p *Preparer) standing(f *Folder, node *repoadapter.Node, v verdict) decide.Standing {
	s := v.Stat
	if s == nil {
		return decide.Standing{Collides: v.Collides}
	}
	have := decide.Standing{
		Kind: decide.Special, Size: s.Size, ModTime: decide.Time(s.ModTime),
		Protected: p.Tree.CheckProtected(s), Collides: v.Collides, Unfinished: v.marked,
	}
	switch {
	case s.IsRegular():
		have.Kind = decide.Regular
	case s.IsDir():
		if have.Kind = decide.Directory; node.Type != repoadapter.Dir {
			d := f.Child(node.Name)
			names, _ := d.Names(1) // If it cannot be listed, removing it tells.
			have.Full = len(names) > 0
			d.Close()
		}
	case node.Type == repoadapter.Symlink && s.Links == 1:
		_ = f.In(func(at int) error { // Otherwise it is made anew.
			have.SameLink = fsops.LinksTo(at, node.Name, node.Extra.LinkTarget)
			return nil
		})
	}
	return have
}

// unfinished tells whether a mode or the recovery log gives reason to doubt an entry that a shortcut would trust.
func (p *Preparer) unfinished(f *Folder, file *content.File, want decide.Wanted, have decide.Standing, s *fsops.Stat) bool {
	switch {
	case p.Policy.Overwrite == decide.IfChanged:
		return p.Log.Touched(s)
	case !p.Policy.Keeps(want, have):
		return false
	case file != nil:
		return content.Checker{Tools: p.Tools}.Unfinished(file)
	}
	return have.SameLink && have.ModTime != want.ModTime && (f.HalfMade || p.Log.MayBeHalfMade(s))
}

// takeUp has a file go on with the temporary file of an interrupted run, if that is safe.
func (p *Preparer) takeUp(file *content.File, v *verdict) bool {
	anew := v.action == decide.Create || v.action == decide.Replace || v.action == decide.Displace
	if !anew || file.Node.Extra.HardLink != nil { // Which name gets the content is not known yet.
		return false
	}
	s, _ := file.Dir.Lstat(v.Temporary)
	if s == nil || !s.IsRegular() || s.Links != 1 || !p.Metadata.CouldBeOurs(s, file.Node) {
		return false
	}
	if file.Leftover = s; v.action == decide.Create {
		v.action = decide.Replace
	}
	return true
}

// clearOrphans removes what interrupted runs left for entries that the snapshot does not have.
func (p *Preparer) clearOrphans(ctx context.Context, d *place.Dir, listing *survey.Listing, device uint64) error {
	if p.Tree.DryRun {
		return nil
	}
	for _, left := range listing.Orphans {
		for _, name := range left.Aside {
			p.Displacer.AddAside(d, name, left.Name)
		}
		names := []string{left.Temporary}
		if left.Name == "" || left.Marker != "" && d.Disown(left.Name) == nil {
			names = append(names, left.Marker)
		}
		for _, name := range names {
			if name == "" {
				continue
			}
			// It is in nobody's way, and may be another account's or another restore's.
			if err := d.Discard(name); !errors.Is(err, place.ErrBusy) && !errors.Is(err, fs.ErrPermission) {
				if err := p.Tally.Fail(d, name, err); err != nil {
					return err
				}
			}
		}
	}
	return p.clearBelowStrays(ctx, d, listing.Strays, device)
}

// clearBelowStrays goes on in the directories that an interrupted run of another snapshot may have made.
func (p *Preparer) clearBelowStrays(ctx context.Context, d *place.Dir, strays []string, device uint64) error {
	if !p.Log.KnowsStart() {
		return nil
	}
	for _, name := range strays {
		s, _ := d.Lstat(name)
		// A directory only gets its mode when all is done.
		if s == nil || !s.IsDir() || s.Perm()&0o777 != metadata.PrivateDir || s.UID != place.OwnUID || s.Device != device || !p.Log.Touched(s) || p.Tree.Owner(s) != "" {
			continue
		}
		sub := d.Child(name)
		if listing, err := survey.Directory(sub, nil); err == nil && ctx.Err() == nil {
			if err := p.clearOrphans(ctx, sub, listing, device); err != nil {
				return err
			}
		}
	}
	return nil
}
