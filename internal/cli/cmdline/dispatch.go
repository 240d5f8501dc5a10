package cmdline

import (
	"context"
	"fmt"
	"io"

	"github.com/urfave/cli/v2"
)

// A binding is a Flag's value as urfave/cli sees it.
type binding struct {
	flag Flag
	// failure keeps the error whole, which the flag package would reword.
	failure *error
}

func (b binding) String() string { return "" }

func (b binding) Set(value string) error {
	if err := b.flag.set(value); err != nil {
		*b.failure = fmt.Errorf("invalid argument for --%s: %w", b.flag.long, err)
		return err
	}
	return nil
}

// dispatch has urfave/cli set the flags of the command at the end of p, and run action.
func dispatch(ctx context.Context, p path, settings []setting, words []string,
	action func(context.Context, []string) error) error {
	var failure error
	app := &cli.App{
		Name:     p.name(),
		HideHelp: true,
		Writer:   io.Discard,
		Action:   func(c *cli.Context) error { return action(c.Context, c.Args().Slice()) },
		OnUsageError: func(_ *cli.Context, err error, _ bool) error {
			if failure != nil {
				return failure
			}
			return err
		},
		// The default handler would exit the process, with the lock still held.
		ExitErrHandler: func(*cli.Context, error) {},
	}
	for _, f := range p.flags() {
		app.Flags = append(app.Flags, &cli.GenericFlag{Name: f.long, Value: binding{f, &failure}})
	}
	args := []string{app.Name}
	for _, s := range settings {
		args = append(args, "--"+s.flag.long+"="+s.value)
	}
	return app.RunContext(ctx, append(append(args, "--"), words...))
}
