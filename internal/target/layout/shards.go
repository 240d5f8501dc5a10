//go:build unix

package layout

import (
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/target/content"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/metadata"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/share"
	"github.com/restic-rush/restic-rush/internal/target/survey"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// addPart fills a batch with one shard's entries, and leaves out the folders that they do not need.
// Those that go on in the next window may yet be needed.
func (fs *Folders) addPart(b *Batch, w *catalog.Window) {
	for _, source := range w.Closed {
		f := fs.open[source]
		f.foreign = f.Listing == nil && f.parent != nil
	}
	type file struct {
		folder *Folder
		node   *repoadapter.Node
		part   *content.Part
	}
	var files []file
	isOwn := func(p shard.Part) bool { return p.Shard == fs.lots.Shard }
	for source, entry := range w.All() {
		lot := fs.lots.Next(entry)
		if !slices.ContainsFunc(lot.Parts, isOwn) {
			continue
		}
		f := fs.open[source]
		switch {
		case entry.Dir != nil:
			fs.open[entry.Dir].need()
		case entry.Node.Type != repoadapter.File:
			f.specials = append(f.specials, entry.Node)
		case len(lot.Parts) == 1:
			files = append(files, file{f, entry.Node, nil})
		default:
			for part, span := range shard.Spans(fs.index, entry.Content(), lot.Parts) {
				if isOwn(part) {
					files = append(files, file{f, entry.Node, &content.Part{Part: part, Span: span, Entry: lot.Entry}})
				}
			}
		}
		f.need()
	}
	b.nest()
	b.Files = make([]content.File, len(files))
	for i, f := range files {
		b.Files[i].Node, b.Files[i].Dir, b.Files[i].Part = f.node, f.folder.Dir, f.part
		f.folder.files = append(f.folder.files, &b.Files[i])
	}
}

func (f *Folder) need() {
	for ; f != nil && f.foreign; f = f.parent {
		f.foreign = false
	}
}

// lookAgain finds the names that another shard has made for a split file since the directory was listed.
// The marker is sought after the file was seen, since it is made before the file changes.
func lookAgain(f *Folder, name string, found *survey.Found) error {
	temporary := f.Temporary(name)
	for _, work := range []struct {
		name  string
		found *string
	}{{temporary, &found.Temporary}, {temporary + place.MarkerSuffix, &found.Marker}} {
		if s, err := f.Lstat(work.name); err != nil {
			return err
		} else if s != nil {
			*work.found = work.name
		}
	}
	return nil
}

// joinTemporary has a part go on in the temporary file that is there. It removes none that other shards may be writing to.
func (p *Preparer) joinTemporary(file *content.File, v *verdict) error {
	s, err := file.Dir.Lstat(v.Temporary)
	switch {
	case s == nil:
		return err
	case !p.MayJoin(s, file.Node):
		return file.Dir.Discard(v.Temporary)
	case v.action == decide.Create:
		v.action = decide.Replace
	case v.action != decide.Replace && v.action != decide.Displace:
		return nil
	}
	file.Leftover = s
	return nil
}

// noteLot keeps what finishing needs to know of a file.
func (fs *Folders) noteLot(file *content.File, lot share.Lot) {
	if len(lot.Parts) == 1 && !fs.lots.MayHaveVanished(lot.Parts[0].Shard) {
		file.Shard = uint16(lot.Parts[0].Shard)
	} else if len(lot.Parts) > 1 {
		fs.split[file] = share.Lot{Entry: lot.Entry, Parts: slices.Clone(lot.Parts)}
	}
}

// settled returns what stands at a name, unless the directory holds work in progress for it.
func settled(f *Folder, name string) (found survey.Found, ok bool) {
	found, err := f.Listing.Look(f.Dir, name)
	return found, err == nil && !found.Collides && found.Temporary == "" && found.Marker == "" && found.Aside == nil
}

// takeDelivery tells whether a file is done with by the shard that had all of it.
func (p *Preparer) takeDelivery(f *Folder, file *content.File) bool {
	found, ok := settled(f, file.Node.Name)
	s, delivery := found.Stat, &p.Folders.lots.Deliveries[file.Shard-1]
	failed := delivery.Failed
	if file.Node.Extra.HardLink != nil {
		// Nothing is linked to a file that may have been kept or taken on trust, or that its shard may have failed to replace.
		ok = ok && !failed && !p.Policy.TakesShortcuts()
	}
	if ok && s != nil && s.IsRegular() && s.Size == file.Size && metadata.HasModTime(s, file.Node) {
		if delivery.Predates(time.Unix(s.ChangeTime.Sec, s.ChangeTime.Nsec)) || delivery.KeptLinked && !p.mayStay(file, s) {
			file.Shard = 0 // It is checked without a warning, since gaining or losing a name is a change too.
			return false
		}
		file.TakeDelivery(s)
		return true
	}
	return ok && failed // Its shard has reported it.
}

// mayStay tells whether a file that its shard may have kept for its other names needs neither metadata nor an inode of its own.
func (p *Preparer) mayStay(file *content.File, s *fsops.Stat) (fit bool) {
	if p.Policy.SparesEdits() || s.Links == 1 && file.Node.Extra.HardLink == nil {
		return true
	}
	_ = file.Dir.In(func(at int) error { // Otherwise it is compared, which meets the same trouble.
		fit = p.Claim(new(file.Dir.Entry(at, file.Node.Name, fsops.NoFD)), file.Node, s)
		return nil
	})
	return fit
}

// afterShard follows the decision about a file that was not as its shard would have left it.
func (p *Preparer) afterShard(file *content.File) {
	linked := file.Node.Extra.HardLink != nil
	if file.Action == decide.Keep && !linked {
		file.State = content.Delivered
	} else if file.Action != decide.Displace && !linked {
		p.doubted.Do(func() {
			p.Tally.Reporter.Warn("some files are not as their shards left them, so this one restores them again, such as " +
				file.Dir.FullPath(file.Node.Name) + "; see whether all machines share the target")
		})
	}
}

// specialIsDelivered tells whether a shard has made or kept a symbolic link or a special file.
func (p *Preparer) specialIsDelivered(f *Folder, node *repoadapter.Node) bool {
	found, ok := settled(f, node.Name)
	s := found.Stat
	if !ok || s == nil || s.Mode&unix.S_IFMT != specialTypes[node.Type] {
		return false
	}
	want := decide.Wanted{ModTime: decide.Time(metadata.TimeOf(node.ModTime))}
	if p.Policy.Keeps(want, decide.Standing{Kind: decide.Special, ModTime: decide.Time(s.ModTime)}) {
		return true
	}
	right := metadata.HasModTime(s, node)
	if right && node.Type == repoadapter.Symlink {
		err := f.In(func(at int) error {
			right = fsops.LinksTo(at, node.Name, node.Extra.LinkTarget)
			return nil
		})
		return right && err == nil
	}
	return right
}

// assemble takes a split file's content as right, if its shards have all delivered it to the file at its name or its temporary one.
func (p *Preparer) assemble(file *content.File, v *verdict) {
	lot, split := p.Folders.split[file]
	if !split || v.action == decide.Conflict {
		return
	} else if v.action == decide.Keep {
		file.Assembled = true
		return
	}
	inode, left, vouched := p.Folders.lots.Left(lot)
	if !vouched {
		return
	}
	if v.Temporary != "" {
		if s, _ := file.Dir.Lstat(v.Temporary); s != nil && s.Inode == inode && s.Links == 1 && p.BearsOut(file, v.Temporary, s, lot.Parts, left) {
			if file.Assembled, file.Leftover, v.Temporary = true, s, ""; v.action != decide.Displace {
				v.action = decide.Replace
			}
			return
		}
	}
	file.Assembled = v.action == decide.SetMetadata ||
		v.action == decide.Compare && v.Stat.Inode == inode && p.BearsOut(file, file.Node.Name, v.Stat, lot.Parts, left)
}
