package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/command/stage"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
	"github.com/restic-rush/restic-rush/ssd"
)

func init() { register(stageCommand) }

type stageFlags struct {
	snapshot snapshotFlags
	engine   engineFlags
}

func stageCommand(g *globalFlags) *cmdline.Command {
	f := &stageFlags{}
	action := func(work func(context.Context, invocation) error) func(context.Context, []string) error {
		return g.action(ui.Options{Command: "stage", StdoutIsData: true}, func(ctx context.Context, in invocation) error {
			if f.engine.tuning.StageDir == "" {
				return errors.New("please specify the directory of the stage (--stage-dir)")
			}
			return work(ctx, in)
		})
	}
	return &cmdline.Command{
		Name:    "stage",
		Summary: "Fill, inspect and tidy the cache of file data",
		Description: `
The stage keeps file data between runs, encrypted as in the repository, so that a restore
downloads only what is new. It needs --stage-size the first time, and remembers it.`,
		Examples: []string{"restic-rush -r /srv/backup stage warm --stage-dir /ssd/stage --stage-size 20G"},
		Groups:   []cmdline.Group{f.engine.stageGroup()},
		Commands: []*cmdline.Command{{
			Name:    "prune",
			Summary: "Remove what the repository no longer has, and shrink to the size",
			Examples: []string{
				"restic-rush -r /srv/backup stage prune --stage-dir /ssd/stage",
				"restic-rush -r /srv/backup stage prune --stage-dir /ssd/stage --stage-size 5G",
			},
			Run: action(f.prune),
		}, {
			Name:        "status",
			Summary:     "Show what the stage holds",
			Description: "It needs no repository or password, and changes nothing.",
			Examples:    []string{"restic-rush stage status --stage-dir /ssd/stage"},
			Run:         action(f.status),
		}, {
			Name:        "verify",
			Summary:     "Check the repository's staged chunks",
			Description: "Damaged chunks are dropped, and the exit status is then 1.",
			Examples:    []string{"restic-rush -r /srv/backup stage verify --stage-dir /ssd/stage"},
			Run:         action(f.verify),
		}, {
			Name:        "warm",
			Args:        "[snapshotID[:subfolder]]",
			Summary:     "Fetch a snapshot's data ahead of a restore",
			Description: `The default is "latest". If not all of it fits, only what saves most is fetched.`,
			Examples:    []string{"restic-rush -r /srv/backup stage warm latest:/srv/site --stage-dir /ssd/stage --stage-size 20G"},
			Groups:      []cmdline.Group{f.snapshot.group(), f.engine.group()},
			Words:       []string{"latest"},
			Run:         action(f.warm),
		}},
	}
}

func (f *stageFlags) warm(ctx context.Context, in invocation) (err error) {
	spec := "latest"
	if len(in.args) > 0 {
		if spec, err = oneSnapshot(in.args); err != nil {
			return err
		}
	}
	f.engine.tuning.StageRule = ssd.Warm
	return in.withSession(ctx, &f.engine, func(s *session.Session) error {
		selection, err := f.snapshot.find(ctx, s, spec)
		if err != nil {
			return err
		}
		defer in.tellResume(ctx)
		in.display.Infof("staging %s", selection.Snapshot)
		w, err := stage.Warm(ctx, s, selection)
		if err != nil {
			return err
		}
		text := fmt.Sprintf("needed:   %s\npresent:  %s\nfetched:  %s\nleft out: %s\n",
			chunkTally(w.Needed), chunkTally(w.Present), chunkTally(w.Fetched), chunkTally(w.LeftOut))
		return errors.Join(printStageReport(in, "stage_warm", w, text), errorCount(w.Errors))
	})
}

func (f *stageFlags) verify(ctx context.Context, in invocation) error {
	if err := noArguments(in.args); err != nil {
		return err
	}
	return in.withSession(ctx, &f.engine, func(s *session.Session) error {
		v, err := stage.Verify(ctx, s)
		if err != nil {
			return err
		}
		text := fmt.Sprintf("good:             %s\nnot in the index: %s\ndamaged:          %s\n",
			chunkTally(v.Good), chunkTally(v.Unindexed), plural.Of(v.Damaged, "chunk"))
		if v.Damaged > 0 {
			err = fmt.Errorf("dropped %s from the stage; `stage warm` fetches what is missing", plural.Of(v.Damaged, "damaged chunk"))
		}
		return errors.Join(printStageReport(in, "stage_verify", v, text), err)
	})
}

func (f *stageFlags) prune(ctx context.Context, in invocation) error {
	if err := noArguments(in.args); err != nil {
		return err
	}
	return in.withSession(ctx, &f.engine, func(s *session.Session) error {
		p, err := stage.Prune(s)
		if err != nil {
			return err
		}
		return printStageReport(in, "stage_prune", p, "removed "+chunkTally(p.Removed)+"\n"+stageUse(p.Used, p.Size))
	})
}

type stageStatus struct {
	Size         int64          `json:"size"`
	Used         int64          `json:"used"`
	Repositories []stagedChunks `json:"repositories"`
}

type stagedChunks struct {
	Repository string `json:"id"`
	ssd.Tally
}

func (f *stageFlags) status(_ context.Context, in invocation) error {
	if err := noArguments(in.args); err != nil {
		return err
	}
	dir := f.engine.tuning.StageDir
	status, err := ssd.Inspect(dir)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no stage in %q; `stage warm` or a restore makes one", dir)
	} else if err != nil {
		return err
	}
	report := stageStatus{Size: status.Size, Used: status.Used, Repositories: []stagedChunks{}}
	text := stageUse(status.Used, status.Size)
	for _, id := range slices.SortedFunc(maps.Keys(status.Repositories), func(a, b ssd.ID) int { return bytes.Compare(a[:], b[:]) }) {
		report.Repositories = append(report.Repositories, stagedChunks{repoadapter.ID(id).String(), status.Repositories[id]})
		text += fmt.Sprintf("repository %s: %s\n", repoadapter.ID(id).Short(), chunkTally(status.Repositories[id]))
	}
	return printStageReport(in, "stage_status", report, text)
}

func chunkTally(t ssd.Tally) string {
	return fmt.Sprintf("%s, %s", plural.Of(t.Chunks, "chunk"), bytesize.Format(t.Bytes))
}

func stageUse(used, size int64) string {
	if size == 0 {
		return fmt.Sprintf("the stage uses %s; its size is lost, so give the next run --stage-size\n", bytesize.Format(used))
	}
	return fmt.Sprintf("the stage uses %s of %s\n", bytesize.Format(used), bytesize.Format(size))
}

type stageReport interface {
	stage.Warmed | stage.Verified | stage.Pruned | stageStatus
}

// printStageReport writes the text, or under --json the report's fields after a message_type.
func printStageReport[R stageReport](in invocation, messageType string, report R, text string) error {
	if in.globals.json {
		object, err := json.Marshal(report)
		if err != nil {
			return err
		}
		text = fmt.Sprintf("{\"message_type\":%q,%s\n", messageType, object[1:])
	}
	_, err := fmt.Fprint(in.display.Data(), text)
	return err
}
