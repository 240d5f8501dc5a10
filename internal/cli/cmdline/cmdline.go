// Package cmdline gives urfave/cli the manners of restic's command line.
//
// restic takes flags anywhere, in clusters, and leaves their values alone;
// urfave/cli does none of that. So arguments are first read by restic's rules,
// and passed on in the one form that both read alike:
//
//	command --flag=value ... -- argument ...
//
// Help, the manual page and completion come from the same descriptions.
package cmdline

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
)

// Group is a set of flags under one heading of the help.
type Group struct {
	Title string
	Flags []Flag
	// OnFailure, if set, hears of the error that the command ends with, so that no report of an earlier run
	// is left standing. Even after a usage error, the flags that can be made out have their values.
	OnFailure func(error) error
}

// Command describes a command. The program itself is the root Command, and its
// flags, like those of any parent, hold for the commands below it.
type Command struct {
	Name string
	// Args shows the arguments, such as "snapshotID[:subfolder]".
	Args string
	// Summary is one line; Description has paragraphs, and indented lines stay as they are.
	Summary, Description string
	// Examples are whole command lines.
	Examples []string
	Groups   []Group
	Commands []*Command
	// Words are offered by completion for the first argument.
	Words []string
	// Run may be nil for a command that only has Commands.
	Run func(ctx context.Context, args []string) error
}

// A path leads from the root to a command.
type path []*Command

func (p path) last() *Command { return p[len(p)-1] }

func (p path) name() string {
	names := make([]string, len(p))
	for i, c := range p {
		names[i] = c.Name
	}
	return strings.Join(names, " ")
}

func (p path) with(c *Command) path { return append(slices.Clip(p), c) }

func (p path) flags() []Flag {
	var flags []Flag
	for _, c := range p {
		for _, group := range c.Groups {
			flags = append(flags, group.Flags...)
		}
	}
	return append(flags, helpFlag)
}

// walk visits p and every path that it leads to.
func (p path) walk(visit func(path)) {
	visit(p)
	for _, c := range p.last().Commands {
		p.with(c).walk(visit)
	}
}

// reachableFlags are those that may stand before the next command word.
func (p path) reachableFlags() []Flag {
	var flags []Flag
	p.walk(func(below path) { flags = append(flags, below.flags()...) })
	return flags
}

var helpFlag = Bool(new(bool), "help,h", "show help")

// Child returns the command of that name directly below c, or nil.
func (c *Command) Child(name string) *Command {
	for _, child := range c.Commands {
		if child.Name == name {
			return child
		}
	}
	return nil
}

// CommandWord returns the word in args that names a command, known or not, and
// the other arguments. The word is empty if there is none.
func (c *Command) CommandWord(args []string) (word string, rest []string) {
	return path{c}.cutCommandWord(args)
}

func (p path) cutCommandWord(args []string) (word string, rest []string) {
	i := commandWord(p.reachableFlags(), args)
	if i < 0 {
		return "", args
	}
	return args[i], slices.Concat(args[:i], args[i+1:])
}

// resolve follows the command words in args as far as they are known.
func (c *Command) resolve(args []string) (p path, rest []string) {
	for p = (path{c}); ; {
		word, rest := p.cutCommandWord(args)
		child := p.last().Child(word)
		if child == nil {
			return p, args
		}
		p, args = p.with(child), rest
	}
}

// Execute runs the command that args name, or writes its help to out.
func (c *Command) Execute(ctx context.Context, args []string, out io.Writer) error {
	p, args := c.resolve(args)
	s := scanner{flags: p.flags(), rest: args}
	words, scanErr := s.words()
	if scanErr != nil {
		scanErr = fmt.Errorf("%w; see '%s --help'", scanErr, p.name())
	}
	// The flags before a faulty one still count, so that --json shapes the error.
	ran := false
	err := dispatch(ctx, p, s.settings, words, func(ctx context.Context, words []string) error {
		switch {
		case scanErr != nil:
			return scanErr
		case isSet(s.settings, helpFlag), p.last().Run == nil && len(words) == 0:
			return p.writeHelp(out)
		case p.last().Run == nil:
			return fmt.Errorf("unknown command %q; see '%s --help'", words[0], p.name())
		}
		if err := applyEnv(p.flags(), s.settings); err != nil {
			return err
		}
		ran = true
		return p.last().Run(ctx, words)
	})
	if err == nil || isSet(s.settings, helpFlag) {
		return err
	}
	if !ran {
		salvage(p.flags(), args)
	}
	return p.fail(err)
}

// salvage sets every long flag in a faulty command line, even one that was taken for another's value.
func salvage(flags []Flag, args []string) {
	s := scanner{flags: flags}
	for i, arg := range args {
		if name, isLong := strings.CutPrefix(arg, "--"); arg == "--" {
			break
		} else if isLong {
			s.rest = args[i+1:]
			_ = s.readLong(name)
		}
	}
	_ = applyEnv(flags, s.settings)
	for _, given := range s.settings {
		_ = given.flag.set(given.value)
	}
}

func (p path) fail(cause error) error {
	errs := []error{cause}
	for _, c := range p {
		for _, group := range c.Groups {
			if group.OnFailure != nil {
				errs = append(errs, group.OnFailure(cause))
			}
		}
	}
	return errors.Join(errs...)
}

// UnknownVariables lists the RESTIC_RUSH_ variables in the environment that are no command's, nor among the others.
func (c *Command) UnknownVariables(others ...string) (unknown []string) {
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		if !strings.HasPrefix(name, ownEnvPrefix) || value == "" || slices.Contains(others, name) {
			continue
		}
		if !slices.ContainsFunc(path{c}.reachableFlags(), func(f Flag) bool { return f.env == name }) {
			unknown = append(unknown, name)
		}
	}
	return unknown
}

func isSet(settings []setting, f Flag) bool {
	return slices.ContainsFunc(settings, func(s setting) bool { return s.flag.long == f.long })
}

func applyEnv(flags []Flag, settings []setting) error {
	var errs []error
	for _, f := range flags {
		if f.env != "" && !isSet(settings, f) {
			errs = append(errs, f.setFromEnv())
		}
	}
	return errors.Join(errs...)
}
