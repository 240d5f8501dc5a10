package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/restic-rush/restic-rush/internal/base/progress"
	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/interrupt"
	"github.com/restic-rush/restic-rush/internal/pipeline/filter"
)

// filterFlags say which paths of a snapshot are wanted.
type filterFlags struct {
	include, exclude patternFlags
	pathFiles        []string
}

type patternFlags struct {
	exact, ignoreCase           []string
	exactFiles, ignoreCaseFiles []string
}

func (f *filterFlags) group() cmdline.Group {
	return cmdline.Group{Title: "Flags that choose paths (all repeatable)", Flags: slices.Concat(
		f.include.flags("include", "i", "take only what matches a `pattern`"),
		f.exclude.flags("exclude", "e", "leave out what matches a `pattern`"),
		[]cmdline.Flag{cmdline.Strings(&f.pathFiles, "files-from", "take only the paths in a `file`, one a line, with no wildcards").Own()},
	)}
}

func (f *patternFlags) flags(name, short, usage string) []cmdline.Flag {
	return []cmdline.Flag{
		cmdline.Strings(&f.exact, name+","+short, usage),
		cmdline.Strings(&f.ignoreCase, "i"+name, "like --"+name+" `pattern`, ignoring case"),
		cmdline.Strings(&f.exactFiles, name+"-file", "read "+name+" patterns from a `file`"),
		cmdline.Strings(&f.ignoreCaseFiles, "i"+name+"-file", "like --"+name+"-file `file`, ignoring case"),
	}
}

// filter is nil if everything is wanted.
func (f *filterFlags) filter(ctx context.Context) (*filter.Filter, error) {
	rules, err := f.read(ctx)
	if err != nil {
		return nil, err
	}
	return filter.New(rules)
}

// read may be called only once, since a file may be a pipe.
func (f *filterFlags) read(ctx context.Context) (filter.Rules, error) {
	return interrupt.Await(ctx, func() (filter.Rules, error) {
		include, includeErr := f.include.read()
		exclude, excludeErr := f.exclude.read()
		paths, pathsErr := filter.ReadPaths(f.pathFiles)
		if err := errors.Join(includeErr, excludeErr, pathsErr); err != nil {
			return filter.Rules{}, err
		}
		if paths != nil && len(paths) == 0 {
			fmt.Fprintln(os.Stderr, "Warning: --files-from lists no paths")
		}
		warnOfLegacyEncoding(slices.Concat(include.Exact, include.IgnoreCase, exclude.Exact, exclude.IgnoreCase, paths))
		return filter.Rules{Include: include, Exclude: exclude, Paths: paths}, nil
	})
}

// warnOfLegacyEncoding cannot refuse, since a name may really hold such bytes.
func warnOfLegacyEncoding(texts []string) {
	if i := slices.IndexFunc(texts, func(text string) bool { return !utf8.ValidString(text) }); i >= 0 {
		fmt.Fprintf(os.Stderr, "Warning: %q is not valid UTF-8, and matches only names with the same bytes; "+
			"if it comes from a file in another encoding, save that as UTF-8\n", texts[i])
	}
}

func (f *patternFlags) read() (filter.Patterns, error) {
	exact, exactErr := filter.ReadPatterns(f.exactFiles)
	ignoreCase, ignoreCaseErr := filter.ReadPatterns(f.ignoreCaseFiles)
	return filter.Patterns{
		Exact:      slices.Concat(f.exact, exact),
		IgnoreCase: slices.Concat(f.ignoreCase, ignoreCase),
	}, errors.Join(exactErr, ignoreCaseErr)
}

var errNotInSnapshot = errors.New("listed in --files-from, but not found in the snapshot")

// reportUnmatched names and counts the listed paths that a finished walk did not meet.
func reportUnmatched(reporter progress.Reporter, f *filter.Filter) int {
	paths := f.Unmatched()
	for _, path := range paths {
		err := errNotInSnapshot
		if strings.TrimSpace(path[1:]) != path[1:] {
			err = fmt.Errorf("%w; spaces around a line count as part of the name", err)
		}
		reporter.Error(path, err)
	}
	return len(paths)
}
