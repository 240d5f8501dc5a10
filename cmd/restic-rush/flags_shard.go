package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/command/job"
	"github.com/restic-rush/restic-rush/internal/pipeline/shard"
	"github.com/restic-rush/restic-rush/internal/source/session"
	"github.com/restic-rush/restic-rush/repoadapter"
)

// shardFlags make a run one of several that share the work.
type shardFlags struct {
	given  *string
	dir    string
	id     shard.ID
	member *job.Member // once it has joined
}

func (f *shardFlags) group() cmdline.Group {
	return cmdline.Group{Title: "Flags that split the work over several machines", Flags: []cmdline.Flag{
		cmdline.Func("shard", "do only the part `i/n`, from 1; auto in a Slurm array, auto/n in a Kubernetes Indexed Job", func(text string) error {
			f.given = &text
			return nil
		}).Own(),
		cmdline.String(&f.dir, "job-dir", "`directory` that all shards share, a new one for each job").Own(),
	}}
}

func (f *shardFlags) check() (err error) {
	switch {
	case f.given == nil && f.dir == "":
		return nil
	case f.given == nil:
		return errors.New("--job-dir needs --shard")
	case f.dir == "":
		return errors.New("--shard needs --job-dir, a directory that all shards share")
	}
	if f.id, err = shard.Parse(*f.given, os.Getenv); err != nil {
		return fmt.Errorf("--shard %s: %w", *f.given, err)
	}
	return nil
}

// join takes the shard's place in the job, until leave.
func (f *shardFlags) join(ctx context.Context, s *session.Session, t terms, resolve func() (string, error)) (_ *job.Member, err error) {
	if liesIn(f.dir, s.LocalDir) {
		return nil, fmt.Errorf("--job-dir %s lies in the repository, which is never changed; choose another", f.dir)
	}
	f.member, err = job.Join(ctx, job.Application{Dir: f.dir, ID: f.id, Terms: t.Terms, Resolve: resolve, Warn: s.Reporter.Warn})
	return f.member, err
}

// leave comes after all output, so that a shard which is killed before it has told the result tells it when it is run again.
func (f *shardFlags) leave(finished bool, errorCount int) (err error) {
	if f.member == nil {
		return nil
	} else if finished {
		err = f.member.Finish(errorCount)
	}
	return errors.Join(err, f.member.Close())
}

// liesIn tells whether a path, which need not exist yet, is a directory or below it.
func liesIn(name, dir string) bool {
	outer, err := os.Stat(dir)
	if err != nil {
		return false
	}
	for name, _ = filepath.Abs(name); ; name = filepath.Dir(name) {
		if resolved, err := filepath.EvalSymlinks(name); err == nil {
			name = resolved
		}
		if info, err := os.Stat(name); err == nil && os.SameFile(info, outer) {
			return true
		} else if name == filepath.Dir(name) {
			return false
		}
	}
}

// terms gathers the options that bear on the result. Those that only tune a machine may differ between shards.
type terms struct {
	job.Terms
	repo *repoadapter.Repository
}

// newTerms has what restore and drill share: the snapshot as it was asked for, and the paths.
func newTerms(command string, s *session.Session, spec string, f *restoreFlags) terms {
	name, subfolder, _ := strings.Cut(spec, ":")
	t := terms{job.Terms{Command: command, Repository: job.Digest(s.Repo, s.Repo.ID().String()), Options: map[string]string{}}, s.Repo}
	t.Lost = name == repoadapter.LostName
	if by := f.snapshot.filter(); name == "latest" {
		t.Request = job.Digest(s.Repo, fmt.Sprintf("%q %q %q %d", by.Hosts, by.Tags, by.Paths, by.AsOf.Unix()))
	}
	if subfolder = path.Clean("/" + subfolder); subfolder != "/" {
		t.hide("snapshot:subfolder", subfolder)
	}
	rules := f.rules
	t.hide("--include", rules.Include.Exact...)
	t.hide("--iinclude", rules.Include.IgnoreCase...)
	t.hide("--exclude", rules.Exclude.Exact...)
	t.hide("--iexclude", rules.Exclude.IgnoreCase...)
	if rules.Paths != nil {
		t.hide("--files-from", append(slices.Sorted(slices.Values(rules.Paths)), "")...)
	}
	return t
}

// hide pins values that may be names, if there are any.
func (t terms) hide(flag string, values ...string) {
	if len(values) > 0 {
		t.Options[flag] = job.Digest(t.repo, values...)
	}
}

// pin does so for a value that is no secret, unless it is zero.
func pin[T comparable](t terms, flag string, value T) {
	if value != *new(T) {
		t.Options[flag] = fmt.Sprint(value)
	}
}
