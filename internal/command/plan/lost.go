package plan

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const (
	// namesShown is how many of a lost tree's top entries help to tell what it is.
	namesShown = 3
	// deepest ends a forged chain of directories, which a restore would not follow either.
	deepest = 4096
)

// LostTree is a folder of the snapshot "lost".
type LostTree struct {
	Name string `json:"name"`
	Tree string `json:"tree_id"`
	content
	Top []string `json:"first_names"`
}

// content sums up all that is below a directory.
type content struct {
	Files  uint64    `json:"files"`
	Bytes  uint64    `json:"bytes"`
	Newest time.Time `json:"newest_mtime,omitzero"`
	// Incomplete is set if a tree is unreadable, or a chunk unknown. A prune leaves such remains.
	Incomplete bool `json:"incomplete,omitempty"`
}

func (c *content) add(more content) {
	c.Files, c.Bytes, c.Incomplete = c.Files+more.Files, c.Bytes+more.Bytes, c.Incomplete || more.Incomplete
	if more.Newest.After(c.Newest) && more.Newest.Year() <= 9999 { // JSON has no later year.
		c.Newest = more.Newest
	}
}

// summer reads each tree once, since forgotten snapshots share most of theirs.
type summer struct {
	trees *repoadapter.Trees
	known map[repoadapter.Blob]content
}

func (s *summer) sum(ctx context.Context, dir *repoadapter.Node, depth int) (content, error) {
	total, known := s.known[dir.Subtree]
	if known {
		return total, nil
	}
	nodes, err := s.trees.Load(ctx, dir)
	if repoadapter.IsDamage(err) || depth > deepest {
		return content{Incomplete: true}, nil
	} else if err = cmp.Or(err, ctx.Err()); err != nil {
		return total, err
	}
	for i := range nodes {
		n, below := &nodes[i], content{Files: 1, Bytes: nodes[i].Size}
		if n.Type == repoadapter.Dir {
			if below, err = s.sum(ctx, n, depth+1); err != nil {
				return total, err
			}
		}
		total.add(below)
		// The directories that lead to a backed-up path change for other reasons.
		if n.Type != repoadapter.Dir {
			total.add(content{Newest: n.ModTime.Time(), Incomplete: n.Extra.Missing != nil})
		}
	}
	s.known[dir.Subtree] = total
	return total, nil
}

// listLost describes the folders of "lost", oldest first. It returns none for any other selection.
func listLost(ctx context.Context, s *session.Session, ix *repoadapter.Index, selection session.Selection) (lost []LostTree, err error) {
	if !selection.Snapshot.Lost || selection.Root.Subtree != ix.Root(selection.Snapshot).Subtree {
		return nil, nil
	}
	sums := &summer{trees: s.Repo.Trees(ctx, ix, repoadapter.TreeOptions{Sweep: true}), known: map[repoadapter.Blob]content{}}
	defer sums.trees.Close()
	folders, err := sums.trees.Load(ctx, selection.Root)
	if err != nil {
		return nil, err
	}
	for _, folder := range folders {
		tree := LostTree{Name: folder.Name, Tree: ix.ID(folder.Subtree).String(), Top: []string{}}
		if tree.content, err = sums.sum(ctx, &folder, 0); err != nil {
			return nil, err
		}
		top, err := sums.trees.Load(ctx, &folder)
		if err != nil {
			return nil, err
		}
		for _, node := range top[:min(len(top), namesShown)] {
			tree.Top = append(tree.Top, node.Name)
		}
		lost = append(lost, tree)
	}
	slices.SortStableFunc(lost, func(a, b LostTree) int { return a.Newest.Compare(b.Newest) })
	return lost, nil
}

func (p *Plan) lostText() string {
	if len(p.Lost) == 0 {
		return ""
	}
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	_, _ = fmt.Fprintln(table, "lost tree\tnewest mtime\tsize\tfiles\tfirst names")
	for _, tree := range p.Lost {
		newest, state := "none", ""
		if !tree.Newest.IsZero() {
			newest = tree.Newest.Local().Format(time.DateTime)
		}
		if tree.Incomplete {
			state = " (incomplete)"
		}
		_, _ = fmt.Fprintf(table, "lost:%s\t%s\t%s\t%d%s\t%q\n", tree.Name, newest, bytesize.Format(tree.Bytes), tree.Files, state, tree.Top)
	}
	_ = table.Flush() // A strings.Builder cannot fail.
	return text.String() + "\n"
}
