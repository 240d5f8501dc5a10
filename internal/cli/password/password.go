// Package password gets the repository's password from where restic gets it: a
// command, a file, RESTIC_PASSWORD, standard input or a prompt, in that order.
package password

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/restic-rush/restic-rush/internal/base/textfile"
	"github.com/restic-rush/restic-rush/internal/cli/interrupt"
)

// promptAttempts is how often a person may mistype.
const promptAttempts = 3

var errEmpty = errors.New("an empty password is not allowed by default. Give the password with --password-file, " +
	"--password-command or RESTIC_PASSWORD, or pass --insecure-no-password if the repository has none")

// Options say where the password is.
type Options struct {
	File, Command string
	// None stands for --insecure-no-password.
	None bool
}

// Source yields the passwords to try.
type Source struct {
	password string
	known    bool
	stdin    *os.File
}

// Resolve runs the command or reads the file. If no password comes of that or
// the environment, the Source asks stdin, but only when it is needed.
func Resolve(ctx context.Context, o Options, stdin *os.File) (*Source, error) {
	password, err := Read(ctx, o)
	if err != nil {
		return nil, fmt.Errorf("resolving password failed: %w", err)
	}
	if o.None && password != "" {
		return nil, errors.New("--insecure-no-password must not be specified together with providing a password via a cli option or environment variable")
	}
	return &Source{password: password, known: o.None || password != "", stdin: stdin}, nil
}

// Read runs the command, or reads the file or the environment. It never asks, and its result may be empty.
func Read(ctx context.Context, o Options) (string, error) {
	return interrupt.Await(ctx, func() (string, error) { return o.read(ctx) })
}

func (o Options) read(ctx context.Context) (string, error) {
	switch {
	case o.File != "" && o.Command != "":
		return "", errors.New("password file and command are mutually exclusive options")
	case o.Command != "":
		return runCommand(ctx, o.Command)
	case o.File != "":
		text, err := textfile.Read(o.File)
		return strings.TrimSpace(text), err
	}
	return os.Getenv("RESTIC_PASSWORD"), nil
}

func runCommand(ctx context.Context, command string) (string, error) {
	args, err := splitCommand(command)
	if err != nil {
		return "", fmt.Errorf("password command: %w", err)
	}
	cmd := exec.CommandContext(ctx, args[0], args[1:]...)
	cmd.Stderr = os.Stderr
	output, err := cmd.Output()
	if err != nil {
		// The arguments stay out of the message: "echo secret" is a common command.
		return "", fmt.Errorf("password command %s: %w", args[0], err)
	}
	return strings.TrimSpace(string(output)), nil
}

func (s *Source) prompts() bool { return !s.known && term.IsTerminal(int(s.stdin.Fd())) }

// Attempts is how often Get may be called.
func (s *Source) Attempts() int {
	if s.prompts() {
		return promptAttempts
	}
	return 1
}

// Advice returns a likely reason why the password was wrong, or "".
func (s *Source) Advice() string {
	if utf8.ValidString(s.password) {
		return ""
	}
	return "the password is not valid UTF-8; if it comes from a file in another encoding, save that as UTF-8"
}

// Get returns the password, asking for it if need be.
func (s *Source) Get(ctx context.Context) (string, error) {
	if s.known {
		return s.password, nil
	}
	read := s.readLine
	if s.prompts() {
		read = s.prompt
	}
	for range s.Attempts() {
		password, err := read(ctx)
		if err != nil {
			return "", fmt.Errorf("unable to read password: %w", err)
		}
		if password != "" {
			return password, nil
		}
	}
	return "", errEmpty
}

func (s *Source) readLine(ctx context.Context) (string, error) {
	return interrupt.Await(ctx, func() (string, error) {
		lines := bufio.NewScanner(s.stdin)
		lines.Scan()
		return lines.Text(), lines.Err()
	})
}

func (s *Source) prompt(ctx context.Context) (string, error) {
	fd := int(s.stdin.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	// An interrupted read would leave the terminal without echo.
	defer func() { _ = term.Restore(fd, state) }()
	fmt.Fprint(os.Stderr, "enter password for repository: ")
	defer fmt.Fprintln(os.Stderr)
	typed, err := interrupt.Await(ctx, func() ([]byte, error) { return term.ReadPassword(fd) })
	return string(typed), err
}
