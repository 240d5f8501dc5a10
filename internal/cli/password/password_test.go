package password

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestSplitCommand(t *testing.T) {
	for command, want := range map[string][]string{
		"pass  show\trestic":        {"pass", "show", "restic"},
		`sh -c 'echo "a b"'`:        {"sh", "-c", `echo "a b"`},
		`"C:\Program Files\x" it`:   {`C:\Program Files\x`, "it"},
		`get --name="a b"c ""`:      {"get", "--name=", "a b", "c"},
		`a\ b "say \"so\"" é\u00a0`: {"a", "b", `say \"so\"`, "é", "u00a0"},
	} {
		if got, err := splitCommand(command); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %q, %v; want %q", command, got, err, want)
		}
	}
	for _, command := range []string{" ", `""`, `echo "open`, "it's"} {
		if got, err := splitCommand(command); err == nil {
			t.Errorf("%s: got %q, want an error", command, got)
		}
	}
}

func FuzzSplitCommand(f *testing.F) {
	for _, seed := range []string{`a 'b c' "d"`, `\"`, "\xff\u3000x"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, command string) {
		args, err := splitCommand(command)
		if (err == nil) != (len(args) > 0) {
			t.Fatalf("got %q, %v", args, err)
		}
		for _, arg := range args {
			_, rest, found := strings.Cut(command, arg)
			if arg == "" || !found {
				t.Fatalf("%q is not a part of what is left, %q", arg, command)
			}
			command = rest
		}
	})
}

func pipe(t *testing.T) (reader, writer *os.File) {
	t.Helper()
	reader, writer, err := os.Pipe()
	testrepo.Must(t, err)
	t.Cleanup(func() { _, _ = writer.Close(), reader.Close() })
	return reader, writer
}

func TestOrderOfSources(t *testing.T) {
	dir := testrepo.Files{"file": "\ufeff from file \r\n", "empty": "\n"}.Write(t, t.TempDir())
	for _, c := range []struct {
		options   Options
		env, want string
	}{
		{Options{File: filepath.Join(dir, "file")}, "from env", "from file"},
		{Options{}, " from env ", " from env "},
		{Options{}, "", " from stdin "},
		{Options{File: filepath.Join(dir, "empty")}, "from env", " from stdin "},
		{Options{None: true}, "", ""},
	} {
		t.Setenv("RESTIC_PASSWORD", c.env)
		stdin, typist := pipe(t)
		_, err := typist.WriteString(" from stdin \r\nsecond line\n")
		testrepo.Must(t, err)
		source, err := Resolve(t.Context(), c.options, stdin)
		testrepo.Must(t, err)
		if got, err := source.Get(t.Context()); got != c.want || err != nil || source.Attempts() != 1 {
			t.Errorf("%+v: got %q, %v in %d attempts", c, got, err, source.Attempts())
		}
	}
}

func TestWaitingForInputCanBeInterrupted(t *testing.T) {
	t.Setenv("RESTIC_PASSWORD", "")
	stdin, _ := pipe(t)
	ctx, cancel := context.WithCancel(t.Context())
	source, err := Resolve(ctx, Options{}, stdin)
	testrepo.Must(t, err)
	cancel()
	if _, err := source.Get(ctx); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
