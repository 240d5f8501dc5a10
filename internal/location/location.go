// Package location turns a repository location and its options, in restic's syntax, into an open link.
package location

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/restic-rush/restic-rush/internal/link"
	"github.com/restic-rush/restic-rush/repoadapter/backend"
	"github.com/restic-rush/restic-rush/repoadapter/backend/web"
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
	Warn             func(string) // may be called from any goroutine
}

// setup is what a scheme needs to make its back end. It may adjust link.
type setup struct {
	scheme, rest string // the location, split at its first colon
	options      Options
	link         link.Config
}

// Open connects to a repository. It makes no request. For sftp and rclone it starts
// the program, which may use the terminal to prompt until Open returns.
func Open(ctx context.Context, repo string, o Options) (*link.Link, error) {
	scheme, rest, err := split(repo)
	if err != nil {
		return nil, fmt.Errorf("repository %q: %w", Display(repo), err)
	}
	s := &setup{scheme: scheme, rest: rest, options: o}
	s.link = link.Config{
		BytesPerSec: min(o.LimitDownloadKiB, math.MaxInt>>10) << 10, StuckTimeout: o.StuckTimeout,
		Secrets: secrets(repo), Warn: o.Warn,
	}
	raw, err := schemes[scheme](ctx, s)
	if err != nil {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		return nil, fmt.Errorf("repository %q: %s", Display(repo), link.Clean(err.Error(), s.link.Secrets))
	}
	return link.New(raw, s.link), nil
}

type opener func(context.Context, *setup) (backend.Backend, error)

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

func (s *setup) transport() (*web.Transport, error) {
	o := s.options
	return web.NewTransport(web.Options{CACerts: o.CACerts, TLSClientCert: o.TLSClientCert, InsecureTLS: o.InsecureTLS, UserAgent: o.UserAgent})
}
