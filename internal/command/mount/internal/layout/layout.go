// Package layout arranges snapshots in directories by restic's path templates.
package layout

import (
	"errors"
	"fmt"
	"path"
	"strings"

	"github.com/restic-rush/restic-rush/repoadapter"
)

var defaultPaths = []string{"ids/%i", "snapshots/%T", "hosts/%h/%T", "tags/%t/%T"}

// Templates say where snapshots appear.
type Templates struct {
	Paths []string // restic's four if empty
	Time  string
}

// Check refuses what restic refuses.
func (t Templates) Check() error {
	if t.Time == "" {
		return errors.New("time template string cannot be empty")
	} else if strings.HasPrefix(t.Time, "/") || strings.HasSuffix(t.Time, "/") {
		return errors.New("time template string cannot start or end with '/'")
	}
	return nil
}

// Entry is a link if it has a target, else the top of a snapshot if it has one, else a directory of entries.
type Entry struct {
	Snapshot *repoadapter.Snapshot
	Target   string
	Children map[string]*Entry
}

// Find returns the entry at a path below e, or nil.
func (e *Entry) Find(below string) *Entry {
	for _, name := range names(below) {
		if e = e.Children[name]; e == nil {
			return nil
		}
	}
	return e
}

func (e *Entry) make(below string) *Entry {
	for _, name := range names(below) {
		if e.Children == nil {
			e.Children = map[string]*Entry{}
		}
		if e.Children[name] == nil {
			e.Children[name] = &Entry{}
		}
		e = e.Children[name]
	}
	return e
}

func names(p string) []string {
	return strings.FieldsFunc(path.Clean("/"+p), func(r rune) bool { return r == '/' })
}

// Arrange takes snapshots oldest first, and returns the top directory.
func (t Templates) Arrange(snapshots []*repoadapter.Snapshot) *Entry {
	root, templates := &Entry{}, t.Paths
	if len(templates) == 0 {
		templates = defaultPaths
	}
	for _, template := range templates {
		root.make(fixedDirectory(template))
	}
	for _, snapshot := range snapshots {
		for _, template := range templates {
			stems, ending := t.expand(template, snapshot)
			for _, stem := range stems {
				root.add(snapshot, stem, ending)
			}
		}
	}
	return root
}

// add numbers a name that is taken. A name that ends in the time also becomes the latest.
func (e *Entry) add(snapshot *repoadapter.Snapshot, stem, ending string) {
	free := ending
	for n := 1; e.Find(stem+free) != nil; n++ {
		free = fmt.Sprintf("%s-%d", ending, n)
	}
	e.make(stem + free).Snapshot = snapshot
	if ending != "" {
		latest := e.make(stem + "/latest")
		latest.Snapshot, latest.Target = snapshot, free
	}
}

// pieces cuts a template into single bytes and patterns. An unknown pattern stands for its letter.
func pieces(template string) (list []string) {
	for i := 0; i < len(template); i++ {
		if template[i] != '%' {
			list = append(list, template[i:i+1])
		} else if i++; i < len(template) && strings.IndexByte("iIuhtT", template[i]) >= 0 {
			list = append(list, template[i-1:i+1])
		} else if i < len(template) {
			list = append(list, template[i:i+1])
		}
	}
	return list
}

// fixedDirectory is the part of a template that is there even without a snapshot.
func fixedDirectory(template string) string {
	fixed := ""
	for _, piece := range pieces(template) {
		if len(piece) > 1 {
			return path.Dir(fixed)
		}
		fixed += piece
	}
	return ""
}

// expand gives one stem for each choice of tags. A time at the template's end comes apart from them.
func (t Templates) expand(template string, s *repoadapter.Snapshot) (stems []string, ending string) {
	values := map[string][]string{
		"%i": {s.ID.Short()}, "%I": {s.ID.String()}, "%u": {s.Username}, "%h": {s.Hostname},
		"%T": {s.Time.Format(t.Time)}, "%t": tagNames(s.Tags),
	}
	list := pieces(template)
	if last := len(list) - 1; last >= 0 && list[last] == "%T" {
		list, ending = list[:last], values["%T"][0]
	}
	stems = []string{""}
	for _, piece := range list {
		choices, isPattern := values[piece]
		if !isPattern {
			choices = []string{piece}
		}
		var longer []string
		for _, choice := range choices {
			for _, stem := range stems {
				longer = append(longer, stem+choice)
			}
		}
		stems = longer
	}
	return stems, ending
}

// tagNames makes each tag one file name. As in restic, a lone tag with slashes is a path instead.
func tagNames(tags []string) (list []string) {
	for _, tag := range tags {
		if strings.Trim(tag, ".") == "" && len(tag) <= 2 {
			tag = strings.Repeat("_", max(len(tag), 1))
		} else if len(tags) > 1 {
			tag = strings.ReplaceAll(tag, "/", "_")
		}
		list = append(list, tag)
	}
	return list
}
