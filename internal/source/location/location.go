// Package location turns a repository location and its options, in restic's syntax, into an open link.
package location

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

// Options are the user's flags that concern storage.
type Options struct {
	Extended         map[string]string // -o key=value
	CACerts          []string
	TLSClientCert    string
	InsecureTLS      bool
	UserAgent        string
	LimitDownloadKiB int
	StuckTimeout     time.Duration
	RetryFor         time.Duration // how long a request may go on failing; 0 for the default
	Warn             func(string)  // may be called from any goroutine
	Watched          bool          // someone reads the warnings as they come
}

// setup is what a scheme works on. It may adjust link, and names its -o options in known.
type setup struct {
	scheme, rest string // the location, split at its first colon
	options      Options
	known        settings
	link         link.Config
}

// Open connects to a repository. It makes no request to it. For sftp and rclone it
// starts the program, which may use the terminal to prompt until Open returns.
func Open(ctx context.Context, repo string, o Options) (*link.Link, error) {
	s := &setup{options: o, known: settings{}, link: link.Config{
		BytesPerSec: min(o.LimitDownloadKiB, math.MaxInt>>10) << 10, StuckTimeout: o.StuckTimeout,
		Secrets: Secrets(repo), RetryFor: o.RetryFor, Warn: o.Warn, Watched: o.Watched,
	}}
	var raw backend.Backend
	open, err := s.parse(repo)
	if err == nil {
		raw, err = open(ctx)
	}
	switch {
	case err == nil:
		return link.New(raw, s.link), nil
	case ctx.Err() != nil:
		return nil, ctx.Err()
	}
	return nil, fmt.Errorf("repository %q: %s", Display(repo), link.Clean(err.Error(), s.link.Secrets))
}

func (s *setup) parse(repo string) (open connect, err error) {
	if s.scheme, s.rest, err = split(repo); err != nil {
		return nil, err
	}
	if open, err = schemes[s.scheme](s); err != nil {
		return nil, err
	}
	return open, s.apply()
}

// warn passes on a line of a child process.
func (s *setup) warn(line string) {
	if s.options.Warn != nil {
		s.options.Warn(link.Clean(line, s.link.Secrets))
	}
}

func split(repo string) (scheme, rest string, err error) {
	scheme, rest, colon := strings.Cut(repo, ":")
	switch {
	case repo == "":
		return "", "", errors.New("the location is empty; give one with --repo or RESTIC_REPOSITORY")
	case colon && schemes[scheme] != nil:
		return scheme, rest, nil
	case !colon || isPath(repo):
		return "local", repo, nil
	}
	return "", "", errors.New("invalid backend: the known ones are local, rest, sftp, rclone, s3, azure, gs, swift and b2; " +
		"put local: before a directory whose name has a colon")
}

// isPath reports whether a location with a colon is plainly a path, on any system.
func isPath(repo string) bool {
	repo = strings.ReplaceAll(repo, `\`, "/")
	drive := repo[0]|0x20 >= 'a' && repo[0]|0x20 <= 'z' && strings.HasPrefix(repo[1:], ":/")
	return drive || strings.HasPrefix(repo, "/") || strings.HasPrefix(repo, "../") || strings.HasPrefix(repo, "./")
}
