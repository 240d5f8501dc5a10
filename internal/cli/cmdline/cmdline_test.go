package cmdline

import (
	"context"
	"io"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"github.com/spf13/pflag"
)

type values struct {
	Ran                 string
	Repo, Target, Mode  string
	Quiet               bool
	Verbose             int
	Size                int64
	Include, Opts, Args []string
}

func program(v *values) *Command {
	run := func(name string) func(context.Context, []string) error {
		return func(_ context.Context, args []string) error {
			v.Ran, v.Args = name, append(v.Args, args...)
			return nil
		}
	}
	return &Command{
		Name: "tool", Summary: "A tool", Examples: []string{"tool get"},
		Groups: []Group{{Title: "Global", Flags: []Flag{
			String(&v.Repo, "repo,r", "the `place`").Env("TEST_REPO"),
			Bool(&v.Quiet, "quiet,q", "hush"),
			Count(&v.Verbose, "verbose,v", "talk"),
			CSV(&v.Opts, "option,o", "options"),
		}}},
		Commands: []*Command{
			{Name: "get", Summary: "Get it", Description: ".dot \\ first", Words: []string{"latest"}, Run: run("get"), Groups: []Group{{Title: "Get", Flags: []Flag{
				String(&v.Target, "target,t", "where"),
				Strings(&v.Include, "include,i", "what").Own(),
				Word(&v.Mode, "mode", "how", "fast", "fair", "slow"),
				Size(&v.Size, "max-size", "how much").Own(),
			}}}},
			{Name: "stage", Commands: []*Command{{Name: "warm", Run: run("warm")}}},
		},
	}
}

func execute(args ...string) (values, error) {
	var v values
	err := program(&v).Execute(context.Background(), args, io.Discard)
	return v, err
}

func TestExecute(t *testing.T) {
	for line, want := range map[string]values{
		"get|a|--target|x|b":               {Ran: "get", Target: "x", Args: []string{"a", "b"}},
		"-r|get|-v|get|-qv|-t/x":           {Ran: "get", Repo: "get", Quiet: true, Verbose: 2, Target: "/x"},
		"--target|x|get|--verbose=2|-v":    {Ran: "get", Target: "x", Verbose: 3},
		"get|-i| a, b |-i|-q|-i|--|-i=":    {Ran: "get", Include: []string{" a, b ", "-q", "--", "="}},
		"get|--|-q|--|help":                {Ran: "get", Args: []string{"-q", "--", "help"}},
		`get|-o|a=1,b=2|-o|"c=3,4"|-|`:     {Ran: "get", Opts: []string{"a=1", "b=2", "c=3,4"}, Args: []string{"-", ""}},
		"get|-q|--quiet=false|--mode=slow": {Ran: "get", Mode: "slow"},
		"-qr|x|stage|-v|warm|get":          {Ran: "warm", Repo: "x", Quiet: true, Verbose: 1, Args: []string{"get"}},
		"get|a|--help":                     {},
	} {
		got, err := execute(strings.Split(line, "|")...)
		if diff := cmp.Diff(want, got); diff != "" || err != nil {
			t.Errorf("%s: %v (-want +got):\n%s", line, err, diff)
		}
	}
}

func TestExecuteRefuses(t *testing.T) {
	for line, want := range map[string]string{
		"get --nope=secret": "unknown flag: --nope; see 'tool get --help'",
		"get -qx":           "unknown flag: -x; see 'tool get --help'",
		"get --t x":         "unknown flag: --t; see 'tool get --help'",
		"get -t":            "flag needs an argument: --target; see 'tool get --help'",
		"get --mode quick":  `invalid argument for --mode: "quick" is not one of fast, fair, slow`,
		"get --max-size 0":  "invalid argument for --max-size: the size must be more than 0",
		"stage cool":        `unknown command "cool"; see 'tool stage --help'`,
	} {
		if v, err := execute(strings.Fields(line)...); err == nil || err.Error() != want || v.Ran != "" {
			t.Errorf("%s: ran %q with error %v, want %s", line, v.Ran, err, want)
		}
	}
}

func TestVariablesCountOnlyWithoutTheFlag(t *testing.T) {
	t.Setenv("TEST_REPO", "from env")
	t.Setenv("RESTIC_RUSH_INCLUDE", "a,b"+string(os.PathListSeparator)+"c")
	t.Setenv("RESTIC_RUSH_MAX_SIZE", "much")
	if _, err := execute("get"); err == nil || !strings.Contains(err.Error(), "RESTIC_RUSH_MAX_SIZE") {
		t.Errorf("a bad variable gives %v", err)
	}
	got, _ := execute("get", "--max-size=1K")
	if diff := cmp.Diff(values{Ran: "get", Repo: "from env", Size: 1024, Include: []string{"a,b", "c"}}, got); diff != "" {
		t.Error(diff)
	}
	got, _ = execute("get", "--max-size=1K", "--repo=", "-ix")
	if diff := cmp.Diff(values{Ran: "get", Size: 1024, Include: []string{"x"}}, got); diff != "" {
		t.Error(diff)
	}
}

func TestCommandWord(t *testing.T) {
	for line, want := range map[string]string{
		"backup get": "backup", "-r get backup": "backup", "-qvr get backup": "backup", "--quiet get": "get",
		"--exclude get backup": "backup", "--exclude=x get": "get", "-e get backup": "backup", "-eget backup": "backup",
		"": "", "-r get": "", "-- get": "", "-r": "",
	} {
		if got, _ := program(&values{}).CommandWord(strings.Fields(line)); got != want {
			t.Errorf("%s: got %q, want %q", line, got, want)
		}
	}
}

func TestSuggest(t *testing.T) {
	for line, want := range map[string][]string{
		"": {"get", "stage"}, "-r x st": {"stage"}, "stage ": {"warm"}, "get ": {"latest"}, "get latest ": nil,
		"get --m": {"--mode", "--max-size"}, "get --mode fa": {"fast", "fair"}, "get --mode=s": {"--mode=slow"},
		"get -t ": nil, "backup ": nil,
	} {
		if got := program(&values{}).Suggest(strings.Split(line, " ")); !slices.Equal(got, want) {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
}

func TestManualEscapesRoff(t *testing.T) {
	page := program(&values{}).Manual("1.0", "2000-01-01")
	for _, want := range []string{"\n\\&.dot \\e first\n", "\n.B \\-r, \\-\\-repo place\nthe place [$TEST_REPO]\n", "\n.SH STAGE WARM\n"} {
		if !strings.Contains(page, want) {
			t.Errorf("%q is not in\n%s", want, page)
		}
	}
}

// FuzzAgreesWithPflag holds the parser to the one that restic uses.
func FuzzAgreesWithPflag(f *testing.F) {
	for _, seed := range []string{"a|-qvvt/x|b", "-v=2|-q=false|-t=|-r=x", "--|-q", "-i|--|--include=", `-o|a,"b"|-o|`, "---q", "--=", "-q=", "--verbose|2"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, line string) {
		// Left out: help, the flags that the reference lacks, and signed counts.
		if strings.Contains(line, "h") || strings.Contains(line, "--m") || strings.Contains(line, "-test.") ||
			strings.Contains(line, "=-") || strings.Contains(line, "=+") {
			return
		}
		args, want := strings.Split(line, "|"), values{Ran: "get"}
		reference := pflag.NewFlagSet("", pflag.ContinueOnError)
		reference.SetOutput(io.Discard)
		reference.StringVarP(&want.Repo, "repo", "r", "", "")
		reference.StringVarP(&want.Target, "target", "t", "", "")
		reference.BoolVarP(&want.Quiet, "quiet", "q", false, "")
		reference.CountVarP(&want.Verbose, "verbose", "v", "")
		reference.StringSliceVarP(&want.Opts, "option", "o", nil, "")
		reference.StringArrayVarP(&want.Include, "include", "i", nil, "")
		wantErr := reference.Parse(args)
		want.Args = reference.Args()

		got, err := execute(append([]string{"get"}, args...)...)
		if (err == nil) != (wantErr == nil) || (err == nil && !cmp.Equal(got, want, cmpopts.EquateEmpty())) {
			t.Fatalf("%q: got %+v, %v; pflag gives %+v, %v", args, got, err, want, wantErr)
		}
	})
}
