package sftp

import (
	"strings"
	"testing"
)

func TestCommandAndPath(t *testing.T) {
	for location, want := range map[string]string{
		"host:dir/":               "ssh host -4 -s sftp | dir",
		"host:":                   "ssh host -4 -s sftp | .",
		"me@domain@host:/a:b":     "ssh host -l me@domain -4 -s sftp | /a:b",
		"//me@host:2222/relative": "ssh host -p 2222 -l me -4 -s sftp | relative",
		"//[::1]//a%20b":          "ssh ::1 -4 -s sftp | /a b",
	} {
		c, err := Parse(location)
		if err != nil {
			t.Fatal(err)
		}
		c.Args = "-4"
		first, further, err := c.commands()
		if got := strings.Join(first.Args, " ") + " | " + c.Path; err != nil || got != want {
			t.Errorf("%s: got %q and error %v, want %q", location, got, err, want)
		}
		if first.Unattended || !further.Unattended || further.Args[2] != "BatchMode=yes" {
			t.Errorf("%s: further connections may prompt: %+v", location, further)
		}
	}
}
