package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/restic-rush/restic-rush/internal/base/textfile"
	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/interrupt"
	"github.com/restic-rush/restic-rush/internal/cli/password"
	"github.com/restic-rush/restic-rush/internal/source/link"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

// repositoryFlags say which repository to open, and how.
type repositoryFlags struct {
	session  session.Options
	file     string
	password password.Options
	extended []string
}

func (f *repositoryFlags) group() cmdline.Group {
	o := &f.session
	return cmdline.Group{Title: "Repository flags", Flags: []cmdline.Flag{
		cmdline.String(&o.Repository, "repo,r", "the `repository` to read").Env("RESTIC_REPOSITORY"),
		cmdline.String(&f.file, "repository-file", "`file` that holds the repository's location").Env("RESTIC_REPOSITORY_FILE"),
		cmdline.String(&f.password.File, "password-file,p", "`file` that holds the password").Env("RESTIC_PASSWORD_FILE"),
		cmdline.String(&f.password.Command, "password-command", "`command` that prints the password").Env("RESTIC_PASSWORD_COMMAND"),
		cmdline.Bool(&f.password.None, "insecure-no-password", "the repository has an empty password"),
		cmdline.String(&o.KeyHint, "key-hint", "`ID` of the key to try first").Env("RESTIC_KEY_HINT"),
		cmdline.Bool(&o.NoLock, "no-lock", "take no lock, as for a read-only repository"),
		cmdline.Duration(&o.RetryLock, "retry-lock", "wait for a locked repository for this `duration`, such as 5m"),
		cmdline.String(&o.CacheDir, "cache-dir", "`directory` for cached metadata").Env("RESTIC_CACHE_DIR"),
		cmdline.Bool(&o.NoCache, "no-cache", "neither read nor write cached metadata"),
		cmdline.Bool(&o.CleanupCache, "cleanup-cache", "remove caches that have long been unused"),
	}}
}

func (f *repositoryFlags) connectionGroup() cmdline.Group {
	o := &f.session.Location
	o.StuckTimeout, o.RetryFor = 5*time.Minute, link.DefaultRetryFor
	return cmdline.Group{Title: "Connection flags", Flags: []cmdline.Flag{
		cmdline.CSV(&f.extended, "option,o", "set an option of the back end, as `key=value` (repeatable)"),
		cmdline.Int(&o.LimitDownloadKiB, "limit-download", "download at no more than this `rate` in KiB/s"),
		cmdline.Duration(&o.StuckTimeout, "stuck-request-timeout", "retry a request that is silent for this `duration` (default 5m)"),
		cmdline.Duration(&o.RetryFor, "retry-for", "give up on a server or a pack that fails for this `duration` (default 15m)").Env("RESTIC_RUSH_RETRY_FOR"),
		cmdline.CSV(&o.CACerts, "cacert", "`file` of root certificates to trust (repeatable)").Env("RESTIC_CACERT"),
		cmdline.String(&o.TLSClientCert, "tls-client-cert", "PEM `file` with a client certificate and its key").Env("RESTIC_TLS_CLIENT_CERT"),
		cmdline.Bool(&o.InsecureTLS, "insecure-tls", "do not check the server's certificate"),
		cmdline.String(&o.UserAgent, "http-user-agent", "user agent `name` for HTTP requests").Env("RESTIC_HTTP_USER_AGENT"),
	}}
}

// options lack only the password and the reporter.
func (f *repositoryFlags) options(ctx context.Context) (o session.Options, err error) {
	o = f.session
	// The link takes zero for its default.
	o.Location.RetryFor = max(o.Location.RetryFor, time.Nanosecond)
	o.Location.Watched = term.IsTerminal(int(os.Stderr.Fd()))
	if o.Location.Extended, err = parseExtended(f.extended); err != nil {
		return o, err
	}
	o.Repository, err = interrupt.Await(ctx, f.location)
	return o, err
}

func (f *repositoryFlags) location() (string, error) {
	given := f.session.Repository
	switch {
	case given == "" && f.file == "":
		return "", errors.New("please specify repository location (-r or --repository-file)")
	case f.file == "":
		return given, nil
	case given != "":
		return "", errors.New("options -r and --repository-file are mutually exclusive, please specify only one; " +
			"RESTIC_REPOSITORY and RESTIC_REPOSITORY_FILE count too")
	}
	lines, err := textfile.ReadLines(f.file)
	if err != nil {
		return "", fmt.Errorf("--repository-file: %w", err)
	}
	location := strings.TrimSpace(strings.Join(lines, "\n"))
	if location == "" || strings.Contains(location, "\n") {
		return "", fmt.Errorf("--repository-file: %s must hold one line, the repository's location", f.file)
	}
	return location, nil
}

func parseExtended(options []string) (map[string]string, error) {
	extended := map[string]string{}
	for _, option := range options {
		key, value, _ := strings.Cut(option, "=")
		key, value = strings.ToLower(strings.TrimSpace(key)), strings.TrimSpace(value)
		if key == "" {
			return nil, errors.New("-o: an option has no key; write -o key=value")
		}
		if earlier, ok := extended[key]; ok && earlier != value {
			return nil, fmt.Errorf("-o: key %q present more than once", key)
		}
		extended[key] = value
	}
	return extended, nil
}
