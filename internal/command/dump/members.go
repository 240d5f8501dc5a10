package dump

import (
	"context"
	"fmt"
	"path"
	"strings"

	"github.com/restic-rush/restic-rush/internal/pipeline/catalog"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
)

const salvageAdvice = "`restic-rush restore` restores all that is intact"

// member is one entry of the output.
type member struct {
	dir  string // empty, or ending in a slash
	node *repoadapter.Node
	size uint64
}

// name is the member's name in an archive.
func (m *member) name() string {
	if m.node.Type == repoadapter.Dir {
		return m.dir + m.node.Name + "/"
	}
	return m.dir + m.node.Name
}

func (m *member) content() []repoadapter.Blob {
	if m.node.Type != repoadapter.File {
		return nil
	}
	return m.node.Content
}

// listing is all that will be written.
type listing struct {
	archive bool
	members []member
	content []repoadapter.Blob
	bytes   uint64

	index    *repoadapter.Index
	problems []catalog.Problem
}

// locate finds the file or directory to dump.
func locate(ctx context.Context, s *session.Session, from session.Selection, below string) (session.Selection, error) {
	// An empty argument, as from an unset variable, must not mean everything.
	if first, _, _ := strings.Cut(path.Clean(below), "/"); first == "." || first == ".." {
		return from, fmt.Errorf("path %q: %w; \"/\" stands for all of it", below, catalog.ErrNoSuchPath)
	}
	found, err := s.Descend(ctx, from, below)
	if err == nil && found.Root.Type != repoadapter.File && found.Root.Type != repoadapter.Dir {
		err = fmt.Errorf("%q should be a file, but is a %q", path.Clean("/"+below), found.Root.Type)
	}
	return found, err
}

// listMembers fails, before anything is written, if the metadata already shows damage.
func listMembers(ctx context.Context, s *session.Session, found session.Selection, below string) (*listing, error) {
	index, err := s.Index()
	if err != nil {
		return nil, err
	}
	l := &listing{archive: found.Root.Type == repoadapter.Dir, index: index}
	full := path.Clean("/" + below)
	if l.archive {
		c, err := s.Walk(ctx, found, session.WalkOptions{})
		if err != nil {
			return nil, err
		}
		for _, p := range c.Problems {
			l.problems = append(l.problems, catalog.Problem{Path: path.Join(full, p.Path), Err: p.Err})
		}
		l.addTop(c.Root, strings.TrimLeft(full+"/", "/"))
	} else {
		dir, _ := path.Split(full[1:])
		l.add(dir, catalog.Entry{Node: found.Root})
	}
	if len(l.problems) == 0 {
		return l, nil
	}
	for _, p := range l.problems[1:] {
		s.Reporter.Warn(fmt.Sprintf("%s: %v", p.Path, p.Err))
	}
	return nil, fmt.Errorf("%s: %w; %s", l.problems[0].Path, l.problems[0].Err, salvageAdvice)
}

// addTop follows restic, which writes special files as empty ones at the top, and leaves them out below.
func (l *listing) addTop(top *catalog.Dir, dir string) {
	entries := top.Entries
	for i := range top.Listed {
		entry := catalog.Entry{Node: &top.Listed[i]}
		if len(entries) > 0 && entries[0].Node == entry.Node {
			entry, entries = entries[0], entries[1:]
		}
		l.add(dir, entry)
	}
}

func (l *listing) add(dir string, entry catalog.Entry) {
	m := member{dir: dir, node: entry.Node}
	if m.node.Type == repoadapter.File && m.node.Extra.Missing != nil {
		l.problems = append(l.problems, catalog.Problem{Path: "/" + m.name(), Err: m.node.Extra.Missing})
		return
	}
	// The size that old snapshots record can be wrong, so the content decides.
	for _, blob := range m.content() {
		m.size += uint64(l.index.Locate(blob).Size)
	}
	l.members, l.content, l.bytes = append(l.members, m), append(l.content, m.content()...), l.bytes+m.size
	if entry.Dir == nil {
		return
	}
	dir = m.name()
	for _, child := range entry.Dir.Entries {
		if t := child.Node.Type; t == repoadapter.File || t == repoadapter.Dir || t == repoadapter.Symlink {
			l.add(dir, child)
		}
	}
}
