package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/term"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/command/restore"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/internal/target"
	"github.com/restic-rush/restic-rush/internal/target/decide"
)

func init() { register(restoreCommand) }

type restoreFlags struct {
	options                      restore.Options
	includeXattrs, excludeXattrs []string
	snapshot                     snapshotFlags
	paths                        filterFlags
	rules                        filter.Rules // of the paths, once they have been read
	engine                       engineFlags
	shard                        shardFlags
}

func restoreCommand(g *globalFlags) *cmdline.Command {
	f := &restoreFlags{}
	return &cmdline.Command{
		Name:    "restore",
		Args:    "snapshotID[:subfolder]",
		Summary: "Restore a snapshot to a directory",
		Description: `
The snapshot is an ID, the start of one, or "latest". With ":subfolder", only what is in that
folder is restored, and patterns start from it. "lost" has a folder for each forgotten snapshot that
is not yet pruned; "plan lost" lists them.

Files already in the target are compared with the snapshot, and only what differs is fetched.
Damage in the repository costs only the files that it touches: they are named, the rest is
restored, and the exit status is 1.`,
		Examples: []string{
			"restic-rush -r /srv/backup restore latest --target /tmp/restored",
			"restic-rush -r /srv/backup restore latest:/home/me -t /tmp/restored --include '*.pdf'",
			"restic-rush -r /srv/backup restore latest -t /srv/site --delete --dry-run -vv",
		},
		Groups: append(f.groups(), f.shard.group()),
		Words:  []string{"latest", "lost"},
		Run:    g.action(ui.Options{Command: "restore"}, f.run),
	}
}

var (
	overwriteChoices = []cmdline.Choice[decide.Overwrite]{
		{Word: "always", Value: decide.Always},
		{Word: "if-changed", Value: decide.IfChanged},
		{Word: "if-newer", Value: decide.IfNewer},
		{Word: "never", Value: decide.Never},
	}
	writeOrderChoices = []cmdline.Choice[target.WriteOrder]{
		{Word: "auto", Value: target.AutoOrder},
		{Word: "any", Value: target.AnyOrder},
		{Word: "sequential", Value: target.SequentialOrder},
	}
	noReflinkChoices = []cmdline.Choice[bool]{{Word: "auto", Value: false}, {Word: "never", Value: true}}
)

// groups are plan's too.
func (f *restoreFlags) groups() []cmdline.Group {
	return append([]cmdline.Group{f.group()}, f.freshTargetGroups()...)
}

// freshTargetGroups are those that also apply to the restore of drill --scratch.
func (f *restoreFlags) freshTargetGroups() []cmdline.Group {
	return []cmdline.Group{f.writeGroup(), f.metadataGroup(), f.paths.group(), f.snapshot.group(), f.engine.group(), f.engine.stageGroup()}
}

func (f *restoreFlags) group() cmdline.Group {
	o := &f.options
	return cmdline.Group{Title: "Restore flags", Flags: []cmdline.Flag{
		cmdline.String(&o.Target, "target,t", "`directory` to restore to"),
		cmdline.OneOf(&o.Overwrite, "overwrite", "`when` to replace an existing file (default always)", overwriteChoices),
		cmdline.Bool(&o.Delete, "delete", "delete what is in the target but not in the snapshot; try it with --dry-run -vv first"),
		cmdline.Bool(&o.DryRun, "dry-run", "change nothing, only show what would be done"),
		cmdline.Bool(&o.Verify, "verify", "read the restored files back and check them"),
		cmdline.Bool(&o.Sync, "sync", "end only when all that was restored is on the disk").Own(),
		cmdline.Int(&o.StripComponents, "strip-components", "drop the first `n` names of each path").Own(),
		cmdline.Strings(&o.Reuse, "reuse", "look for needed data in this `directory` before fetching it (repeatable)").Own(),
	}}
}

func (f *restoreFlags) writeGroup() cmdline.Group {
	o := &f.options
	return cmdline.Group{Title: "Flags for how files are written", Flags: []cmdline.Flag{
		cmdline.Bool(&o.Sparse, "sparse", "leave holes in files where they hold only zeros"),
		cmdline.OneOf(&o.WriteOrder, "write-order", "the `order` in which to write files' data (default auto)", writeOrderChoices).Own(),
		cmdline.OneOf(&o.NoReflink, "reflink", "`when` to share blocks between equal files (default auto)", noReflinkChoices).Own(),
		directIOFlag(&o.DirectIO),
	}}
}

func (f *restoreFlags) metadataGroup() cmdline.Group {
	return cmdline.Group{Title: "Metadata flags", Flags: []cmdline.Flag{
		cmdline.Bool(&f.options.OwnershipByName, "ownership-by-name", "set owner and group by name, not by number (ACLs stay numeric)"),
		cmdline.Bool(&f.options.NoOwnership, "no-ownership", "do not set owner and group").Own(),
		cmdline.Strings(&f.includeXattrs, "include-xattr", "restore only extended attributes that match a `pattern` (repeatable)"),
		cmdline.Strings(&f.excludeXattrs, "exclude-xattr", "leave out extended attributes that match a `pattern` (repeatable)"),
	}}
}

// complete adds the filters to the options, and refuses what contradicts itself.
func (f *restoreFlags) complete(ctx context.Context) (err error) {
	o := &f.options
	if f.rules, err = f.paths.read(ctx); err != nil {
		return err
	} else if o.Filter, err = filter.New(f.rules); err != nil {
		return err
	}
	if o.Xattrs, err = filter.Xattrs(f.includeXattrs, f.excludeXattrs); err != nil {
		return err
	}
	switch {
	case o.DryRun && o.Verify:
		return errors.New("--dry-run and --verify are mutually exclusive")
	case o.NoOwnership && o.OwnershipByName:
		return errors.New("--no-ownership and --ownership-by-name are mutually exclusive")
	case o.Delete && o.Filter == nil && o.Target != "" && isFileSystemRoot(o.Target):
		return errors.New("'--target / --delete' must be combined with an include or exclude filter")
	}
	return nil
}

// isFileSystemRoot sees through ".", ".." and symbolic links.
func isFileSystemRoot(dir string) bool {
	root, rootErr := os.Stat("/")
	for _, spelling := range []string{dir, filepath.Clean(dir)} {
		if info, err := os.Stat(spelling); err == nil && rootErr == nil && os.SameFile(info, root) {
			return true
		}
	}
	return false
}

func (f *restoreFlags) run(ctx context.Context, in invocation) error {
	spec, err := oneSnapshot(in.args)
	if err != nil {
		return err
	}
	if f.options.Target == "" {
		return errors.New("please specify a directory to restore to (--target)")
	}
	if err := f.complete(ctx); err != nil {
		return err
	} else if err := f.shard.check(); err != nil {
		return err
	}
	if f.options.Hesitate = in.hesitate; f.shard.given != nil {
		return f.runShard(ctx, in, spec)
	}
	return in.withSession(ctx, &f.engine, func(s *session.Session) error {
		selection, err := f.snapshot.find(ctx, s, spec)
		if err != nil {
			return err
		}
		if !f.options.DryRun {
			defer in.tellResume(ctx)
		}
		in.display.Infof("restoring %s to %s", selection.Snapshot, f.options.Target)
		result, err := restore.Run(ctx, s, selection, f.options)
		if err != nil {
			return err
		}
		result.Errors += reportUnmatched(in.display, f.options.Filter)
		in.display.Summary()
		return f.conclude(in, result)
	})
}

// conclude follows the summary.
func (f *restoreFlags) conclude(in invocation, result target.Outcome) error {
	if err := errorCount(result.Errors); err != nil || !f.options.Verify {
		return err
	}
	in.display.Infof("verifying files in %s", f.options.Target)
	in.display.Infof("finished verifying %d files in %s (took %s)", result.Verified, f.options.Target, result.VerifyTime.Round(time.Millisecond))
	return nil
}

// hesitation is how long somebody at a terminal has to think again.
const hesitation = 10 * time.Second

func (in invocation) hesitate(ctx context.Context) error {
	if !term.IsTerminal(int(os.Stderr.Fd())) {
		return nil
	}
	in.display.Warn(fmt.Sprintf("going on in %d seconds; press Ctrl-C to keep them", hesitation/time.Second))
	select {
	case <-time.After(hesitation):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func errorCount(count int) error {
	if count == 0 {
		return nil
	}
	return fmt.Errorf("There were %d errors", count) //nolint:staticcheck // scripts look for restic's words
}
