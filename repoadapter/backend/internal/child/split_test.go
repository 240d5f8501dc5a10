package child

import (
	"slices"
	"strings"
	"testing"
)

var lines = map[string][]string{
	"":                       nil,
	" ssh \t host ":          {"ssh", "host"},
	`ssh -i "my key" 'a "b'`: {"ssh", "-i", "my key", `a "b`},
	`"C:\bin\ssh.exe" a\ b`:  {`C:\bin\ssh.exe`, "a", "b"},
	`-oA="b c" "" "d\"e"`:    {"-oA=", "b c", `d\"e`},
}

func TestSplit(t *testing.T) {
	for line, want := range lines {
		if got, err := Split(line); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %q and error %v, want %q", line, got, err, want)
		}
	}
	for _, line := range []string{`a "b`, `'`, `""`} {
		if got, err := Split(line); err == nil {
			t.Errorf("%s: got %q", line, got)
		}
	}
}

func FuzzSplit(f *testing.F) {
	for line := range lines {
		f.Add(line)
	}
	f.Fuzz(func(t *testing.T, line string) {
		words, err := Split(line)
		if err == nil && line != "" && len(words) == 0 {
			t.Errorf("%q gives no program to run", line)
		}
		for _, word := range words {
			if word == "" || !strings.Contains(string([]rune(line)), word) {
				t.Errorf("%q gives the word %q", line, word)
			}
		}
	})
}
