package sftp

import (
	"errors"
	"fmt"
	"net/url"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/restic-rush/restic-rush/repoadapter/backend/internal/child"
)

// Config locates a repository on an ssh server.
type Config struct {
	User, Host, Port, Path string
	Command                string // replaces the whole ssh command
	Args                   string // is added to it
	Connections            int    // the most ssh connections; 0 for the default
	Warn                   func(string)
}

// Parse reads what follows "sftp:" in a location.
func Parse(location string) (Config, error) {
	var c Config
	malformed := errors.New("want sftp:[USER@]HOST:PATH or sftp://[USER@]HOST[:PORT]/PATH")
	if strings.HasPrefix(location, "//") {
		u, err := url.Parse("sftp:" + location)
		if err != nil || u.Path == "" {
			return c, malformed
		}
		c = Config{User: u.User.Username(), Host: u.Hostname(), Port: u.Port(), Path: u.Path[1:]}
	} else {
		var found bool
		if c.Host, c.Path, found = strings.Cut(location, ":"); !found {
			return c, malformed
		}
		if at := strings.LastIndexByte(c.Host, '@'); at >= 0 {
			c.User, c.Host = c.Host[:at], c.Host[at+1:]
		}
	}
	c.Path = path.Clean(c.Path)
	switch {
	case strings.HasPrefix(c.Host, "-"):
		return c, errors.New("a host name cannot begin with a dash; give options for ssh with -o sftp.args")
	case strings.HasPrefix(c.Path, "~"):
		return c, errors.New("sftp servers do not expand ~; leave it out, since a relative path starts at the home directory")
	}
	return c, nil
}

// commands returns how to make the first connection, which may prompt, and the further ones, which may not.
// These have no Args for a program other than ssh: nothing keeps an ssh inside it, unable to ask, from sending an empty password.
func (c Config) commands() (first, further child.Command, err error) {
	first, further = child.Command{Warn: c.Warn}, child.Command{Unattended: true}
	if c.Command != "" && c.Args != "" {
		return first, further, errors.New("give either sftp.command or sftp.args, not both")
	}
	words, err := child.Split(c.Command + c.Args)
	if err != nil {
		return first, further, fmt.Errorf("sftp.command or sftp.args: %w", err)
	}
	if c.Command != "" {
		if first.Args = words; strings.TrimSuffix(filepath.Base(words[0]), ".exe") == "ssh" {
			further.Args = unattended(words)
		}
		return first, further, nil
	}
	args := []string{c.Host}
	if c.Port != "" {
		args = append(args, "-p", c.Port)
	}
	if c.User != "" {
		args = append(args, "-l", c.User)
	}
	args = slices.Concat(args, words, []string{"-s", "sftp"})
	first.Args = slices.Concat([]string{"ssh"}, args)
	further.Args = unattended(first.Args)
	return first, further, nil
}

// unattended relies on ssh keeping the first value that it is given for an option.
func unattended(ssh []string) []string {
	return slices.Concat(ssh[:1], []string{"-o", "BatchMode=yes", "-o", "ControlMaster=no"}, ssh[1:])
}
