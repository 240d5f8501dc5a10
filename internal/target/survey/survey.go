//go:build unix

// Package survey finds out what a directory of the target holds. It changes nothing.
package survey

import (
	"errors"
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/restic-rush/restic-rush/internal/target/fsops"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// Listing is a directory's names, set against those of the snapshot.
type Listing struct {
	// Strays are certainly not in the snapshot, and none of our own names.
	Strays []string
	// Orphans were left for entries that the snapshot does not have.
	Orphans []Leftovers
	// Empty is set if nothing is there, and Unlisted if the directory may be entered but not read.
	Empty, Unlisted bool
	// Puzzling is set if the target knows some name under a spelling that we cannot work out.
	Puzzling bool

	collisions map[string]bool
	leftovers  map[string]Leftovers
}

// Leftovers is what an interrupted run left for one entry.
type Leftovers struct {
	Name      string // of the entry; empty for an orphan whose entry is gone
	Temporary string // empty if there is none, like the others
	Marker    string
	Aside     []string
}

// Directory surveys one that exists. Listed is all that the snapshot has there.
func Directory(d *place.Dir, listed []repoadapter.Node) (*Listing, error) {
	names, err := d.Names(0)
	if errors.Is(err, fs.ErrPermission) {
		_, err = d.Lstat(".")
		return &Listing{Unlisted: true}, err
	} else if err != nil || len(names) == 0 {
		return &Listing{Empty: true}, err
	}
	stray := make(map[string]bool, len(names))
	for _, name := range names {
		stray[name] = true
	}
	var aliases []string
	for i := range listed {
		name := listed[i].Name
		// Merged directories can list a name twice.
		if _, present := stray[name]; present {
			stray[name] = false
		} else if s, err := d.Lstat(name); s != nil {
			aliases = append(aliases, name)
		} else if err != nil && !errors.Is(err, unix.ENAMETOOLONG) && !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.EILSEQ) {
			return nil, err
		}
	}
	l := &Listing{Strays: slices.DeleteFunc(names, func(name string) bool { return !stray[name] })}
	if aliases = dropNewcomers(d, aliases); len(aliases) > 0 {
		l.resolveAliases(d, stray, aliases)
	}
	l.findLeftovers(d, listed)
	return l, nil
}

// findLeftovers sets our own names apart from the strays.
func (l *Listing) findLeftovers(d *place.Dir, listed []repoadapter.Node) {
	found := map[string]Leftovers{}
	l.Strays = slices.DeleteFunc(l.Strays, func(name string) bool {
		temporary, suffix, ours := place.SplitWorkName(name)
		if !ours {
			return false
		} else if s, _ := d.Lstat(name); s != nil && s.IsDir() {
			return false
		}
		left := found[temporary]
		left.add(name, suffix)
		found[temporary] = left
		return true
	})
	if len(found) == 0 {
		return
	}
	take := func(name string) (Leftovers, bool) {
		temporary := d.Temporary(name)
		left, ok := found[temporary]
		delete(found, temporary)
		left.Name = name
		return left, ok
	}
	l.leftovers = map[string]Leftovers{}
	for i := range listed {
		if left, ok := take(listed[i].Name); ok {
			l.leftovers[left.Name] = left
		}
	}
	if d.Parent() == nil {
		l.leftovers[place.Itself], _ = take(place.Itself)
	}
	for _, name := range l.Strays {
		if left, ok := take(name); ok {
			l.Orphans = append(l.Orphans, left)
		}
	}
	for _, left := range found {
		l.Orphans = append(l.Orphans, left)
	}
}

func (left *Leftovers) add(name, suffix string) {
	switch suffix {
	case "":
		left.Temporary = name
	case place.MarkerSuffix:
		left.Marker = name
	default:
		left.Aside = append(left.Aside, name)
	}
}

// Found is what stands at one name.
type Found struct {
	Stat     *fsops.Stat // nil if nothing does
	Collides bool        // it is another entry of the snapshot
	Leftovers
}

// Look describes a name of the snapshot.
func (l *Listing) Look(d *place.Dir, name string) (found Found, err error) {
	if l.Empty {
		return found, nil
	}
	found.Collides, found.Leftovers = l.collisions[name], l.leftovers[name]
	if l.Unlisted {
		temporary := d.Temporary(name)
		for _, suffix := range []string{"", place.MarkerSuffix, place.AsideSuffix + "0"} {
			if s, _ := d.Lstat(temporary + suffix); s != nil {
				found.add(temporary+suffix, suffix)
			}
		}
	}
	found.Stat, err = d.Lstat(name)
	return found, err
}
