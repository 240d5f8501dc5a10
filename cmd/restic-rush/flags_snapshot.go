package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/moment"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// snapshotFlags say which snapshots count for "latest".
type snapshotFlags struct {
	given repoadapter.SnapshotFilter
}

func (f *snapshotFlags) group() cmdline.Group {
	return cmdline.Group{Title: `Flags that choose the "latest" snapshot`, Flags: []cmdline.Flag{
		cmdline.Strings(&f.given.Hosts, "host,H", "only snapshots of this `host`; \"\" for any (repeatable) [$RESTIC_HOST]"),
		cmdline.Func("tag", "only snapshots with all of these `tag[,tag...]` (repeatable)", f.addTags),
		cmdline.Strings(&f.given.Paths, "path", "only snapshots that include this absolute `path` (repeatable)"),
		cmdline.Func("as-of", "only snapshots made at or before this `time`, such as 2026-04-03 or \"2026-04-03 18:30\"", func(text string) (err error) {
			f.given.AsOf, err = moment.Last(text, time.Local)
			return err
		}).Own(),
	}}
}

func (f *snapshotFlags) addTags(list string) error {
	tags := strings.Split(list, ",")
	for i, tag := range tags {
		tags[i] = strings.TrimSpace(tag)
	}
	f.given.Tags = append(f.given.Tags, tags)
	return nil
}

func (f *snapshotFlags) filter() repoadapter.SnapshotFilter {
	filter := f.given
	if filter.Hosts == nil {
		filter.Hosts = []string{os.Getenv("RESTIC_HOST")}
	}
	if len(filter.Hosts) == 1 && filter.Hosts[0] == "" {
		filter.Hosts = nil
	}
	return filter
}

// find resolves "latest", "lost" or an ID, with an optional ":subfolder".
func (f *snapshotFlags) find(ctx context.Context, s *session.Session, spec string) (session.Selection, error) {
	return s.Find(ctx, spec, f.filter())
}

func oneSnapshot(args []string) (spec string, err error) {
	switch len(args) {
	case 0:
		return "", errors.New(`no snapshot ID specified; give an ID or "latest"`)
	case 1:
		return args[0], nil
	}
	return "", fmt.Errorf("more than one snapshot ID specified: %v", args)
}

// idPrefix is empty unless the first argument looks like a snapshot's ID.
func idPrefix(args []string) string {
	if len(args) == 0 {
		return ""
	}
	name, _, _ := strings.Cut(strings.ToLower(args[0]), ":")
	if strings.Trim(name, "0123456789abcdef") != "" {
		return ""
	}
	return name
}
