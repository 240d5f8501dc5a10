//go:build unix

package sweep

import (
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/target/decide"
	"github.com/restic-rush/restic-rush/internal/target/place"
	"github.com/restic-rush/restic-rush/internal/target/survey"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// mostNamed keeps the warning within a screen.
const mostNamed = 20

// Neighbours finds what --delete will remove beside the paths that were backed up. The snapshot
// has the directories that lead to those paths, but says nothing about what else was in them.
type Neighbours struct {
	deleter *Deleter
	paths   [][]string // the backed-up ones, as components
	leading map[*catalog.Dir]leadingDir
}

// leadingDir only leads to backed-up paths.
type leadingDir struct {
	*place.Dir
	rests [][]string // what is left of those paths below it
}

// NewNeighbours takes a snapshot's paths.
func NewNeighbours(deleter *Deleter, paths []string) *Neighbours {
	n := &Neighbours{deleter: deleter, leading: map[*catalog.Dir]leadingDir{}}
	for _, p := range paths {
		// The tree starts further down after a backup of a relative path, and for a subfolder or stripped components.
		p = strings.NewReplacer(`:\`, "/", `\`, "/").Replace(p)
		for parts := strings.Split(strings.TrimPrefix(path.Clean("/"+p), "/"), "/"); len(parts) > 0; parts = parts[1:] {
			n.paths = append(n.paths, parts)
		}
	}
	return n
}

func after(rests [][]string, name string) (further [][]string, onTheWay bool) {
	for _, rest := range rests {
		if rest[0] == name {
			if onTheWay = true; len(rest) > 1 {
				further = append(further, rest[1:])
			}
		}
	}
	return further, onTheWay
}

// Warn names those in some directories, which come parents first, and tells whether there are any.
func (n *Neighbours) Warn(opened []*catalog.Dir) bool {
	var doomed []string
	for _, source := range opened {
		d := leadingDir{n.deleter.Tree.Root, n.paths}
		if source.Parent != nil {
			parent, ok := n.leading[source.Parent]
			if !ok {
				continue
			}
			d.Dir = parent.Child(source.Node.Name)
			d.rests, _ = after(parent.rests, source.Node.Name)
		}
		backedUp := len(source.Listed) == 0 || slices.ContainsFunc(source.Listed, func(node repoadapter.Node) bool {
			_, onTheWay := after(d.rests, node.Name)
			return !onTheWay
		})
		if !backedUp {
			n.leading[source] = d
			doomed = append(doomed, n.doomed(d.Dir, source)...)
		}
	}
	if len(doomed) == 0 {
		return false
	}
	slices.Sort(doomed)
	named := strings.Join(doomed[:min(len(doomed), mostNamed)], ", ")
	if len(doomed) > mostNamed {
		named += fmt.Sprintf(" and %d more", len(doomed)-mostNamed)
	}
	n.deleter.Tally.Reporter.Warn("--delete also removes what lies beside the backed-up paths, and was never in the backup: " + named +
		"; to keep that, restore snapshot:subfolder or pass --include")
	return true
}

func (n *Neighbours) doomed(d *place.Dir, source *catalog.Dir) (paths []string) {
	listing, err := survey.Directory(d, source.Listed)
	if err != nil || !source.Complete || len(source.Entries) == 0 {
		return nil // It may not exist yet. Otherwise the restore meets the same error.
	}
	for _, name := range listing.Strays {
		if s, _ := d.Lstat(name); s != nil {
			if action, _ := n.deleter.judge(d, name, s, n.deleter.selects(d, name, s)); action == decide.Remove {
				paths = append(paths, d.FullPath(name))
			}
		}
	}
	return paths
}
