package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/cli/cmdline"
	"github.com/restic-rush/restic-rush/internal/cli/password"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

// mirrorFlags name other repositories that have some of the same data.
type mirrorFlags struct {
	locations, files, commands []string
}

func (f *mirrorFlags) flags() []cmdline.Flag {
	return []cmdline.Flag{
		whole(&f.locations, "mirror", "also read data from the copy at this `location`, where it is cheaper or the repository fails (repeatable)").Own().NotEmpty(),
		cmdline.Strings(&f.files, "mirror-password-file", "`file` that holds the password of all mirrors, or one for each (default the repository's password)").Own(),
		whole(&f.commands, "mirror-password-command", "`command` that prints the password of all mirrors, or one for each").Own(),
	}
}

// whole is a repeatable flag whose variable holds one value, since that may have colons.
func whole(dst *[]string, name, usage string) cmdline.Flag {
	return cmdline.Func(name, usage, func(text string) error {
		*dst = append(*dst, text)
		return nil
	})
}

func (f *mirrorFlags) check() error {
	switch given := len(f.files) + len(f.commands); {
	case len(f.files) > 0 && len(f.commands) > 0:
		return errors.New("--mirror-password-file and --mirror-password-command are mutually exclusive")
	case given > 0 && len(f.locations) == 0:
		return errors.New("a mirror's password needs --mirror")
	case given > 1 && given != len(f.locations):
		return fmt.Errorf("%d passwords for %s; give one for all, or one for each in the same order", given, plural.Of(len(f.locations), "mirror"))
	}
	return nil
}

func (f *mirrorFlags) resolve(ctx context.Context, display *ui.Display) ([]session.Mirror, error) {
	defer display.Pause()() // a password command may use the terminal
	var sources []password.Options
	for _, file := range f.files {
		sources = append(sources, password.Options{File: file})
	}
	for _, command := range f.commands {
		sources = append(sources, password.Options{Command: command})
	}
	mirrors := make([]session.Mirror, len(f.locations))
	var secret *string
	for i, location := range f.locations {
		if i < len(sources) {
			text, err := password.Read(ctx, sources[i])
			if err != nil {
				return nil, fmt.Errorf("a mirror's password: %w", err)
			}
			secret = &text
		}
		mirrors[i] = session.Mirror{Location: location, Password: secret}
	}
	return mirrors, nil
}
