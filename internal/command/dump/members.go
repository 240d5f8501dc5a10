package dump

import (
	"context"
	"fmt"
	"iter"
	"path"
	"strings"

	"github.com/restic-rush/restic-rush/internal/base/progress"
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
	bytes   uint64

	index    *repoadapter.Index
	dir      string             // before every name: empty, or ending in a slash
	file     *repoadapter.Node  // unless it is an archive
	selected *catalog.Selection // if it is
}

// stretch is some consecutive members.
type stretch struct {
	members []member
	content []repoadapter.Blob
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
	var problems []catalog.Problem
	if l.archive {
		l.dir = strings.TrimLeft(full+"/", "/")
		if l.selected, err = s.Select(ctx, found, catalog.Options{}); err != nil {
			return nil, err
		}
		if problems, err = findProblems(ctx, l.selected); err != nil {
			return nil, err
		}
		l.bytes = l.selected.Totals.Bytes
	} else if l.file = found.Root; l.file.Extra.Missing != nil {
		problems = []catalog.Problem{{Err: l.file.Extra.Missing}}
	} else {
		l.dir, _ = path.Split(full[1:])
		l.bytes = l.member(l.dir, l.file).size
	}
	if len(problems) == 0 {
		return l, nil
	}
	for _, p := range problems[1:] {
		s.Reporter.Warn(fmt.Sprintf("%s: %v", path.Join(full, p.Path), p.Err))
	}
	return nil, fmt.Errorf("%s: %w; %s", path.Join(full, problems[0].Path), problems[0].Err, salvageAdvice)
}

func findProblems(ctx context.Context, selected *catalog.Selection) ([]catalog.Problem, error) {
	problems := selected.Problems
	if selected.Unindexed == 0 {
		return problems, nil
	}
	err := selected.Each(ctx, func(dir *catalog.Dir, entry catalog.Entry) {
		if n := entry.Node; n.Type == repoadapter.File && n.Extra.Missing != nil {
			problems = append(problems, catalog.Problem{Path: dir.Join(n.Name), Err: n.Extra.Missing})
		}
	})
	return problems, err
}

// count is the number of members, but for the special files at the top, which only the first window tells.
func (l *listing) count() uint64 {
	if !l.archive {
		return 1
	}
	return l.selected.Totals.Entries() - l.selected.Totals.Specials
}

func (l *listing) member(dir string, node *repoadapter.Node) member {
	m := member{dir: dir, node: node}
	// The size that old snapshots record can be wrong, so the content decides.
	for _, blob := range m.content() {
		m.size += uint64(l.index.Locate(blob).Size)
	}
	return m
}

func isSpecial(n *repoadapter.Node) bool {
	return n.Type != repoadapter.File && n.Type != repoadapter.Dir && n.Type != repoadapter.Symlink
}

// stretches yields all members. Like restic it has special files as empty ones at the top, and leaves them out below.
func (l *listing) stretches(ctx context.Context, counters *progress.Counters) iter.Seq2[stretch, error] {
	return func(yield func(stretch, error) bool) {
		if !l.archive {
			yield(stretch{members: []member{l.member(l.dir, l.file)}, content: l.file.Content}, nil)
			return
		}
		var top []repoadapter.Node // what is still to come of it, with the sockets that no window has
		for w, err := range l.selected.Windows(ctx) {
			if err != nil {
				yield(stretch{}, err)
				return
			} else if len(w.Opened) > 0 && w.Opened[0].Parent == nil {
				top = w.Opened[0].Listed
				for i := range top {
					if isSpecial(&top[i]) {
						counters.FilesTotal.Add(1)
					}
				}
			}
			var s stretch
			if s, top = l.stretch(w, top); !yield(s, nil) {
				return
			}
		}
	}
}

func (l *listing) stretch(w *catalog.Window, top []repoadapter.Node) (s stretch, restOfTop []repoadapter.Node) {
	s = stretch{content: w.Content()}
	s.members = make([]member, 0, w.Len())
	var parent *catalog.Dir
	var prefix string
	for dir, entry := range w.All() {
		if dir != parent {
			parent, prefix = dir, l.dir+dir.Join("")[1:]
		}
		if dir.Parent == nil {
			for ; &top[0] != entry.Node; top = top[1:] {
				s.members = append(s.members, l.member(prefix, &top[0]))
			}
			top = top[1:]
		} else if isSpecial(entry.Node) {
			continue
		}
		s.members = append(s.members, l.member(prefix, entry.Node))
	}
	for ; w.Last && len(top) > 0; top = top[1:] {
		s.members = append(s.members, l.member(l.dir, &top[0]))
	}
	return s, top
}
