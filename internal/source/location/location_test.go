package location

import (
	"cmp"
	"fmt"
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

func TestParse(t *testing.T) {
	for repo, want := range map[string]string{
		"dir": "local", "/a:b": "local", "../a:b": "local", `C:\repo`: "local", "c:/repo": "local", "local:a:b": "local",
		"rest:http://host": "rest", "rest:http+unix:///run/rest.sock:/repo/": "rest",
		"sftp:host:dir": "sftp", "sftp://me@[::1]:22//dir": "sftp", "rclone:remote:dir": "rclone",
		"s3:host/bucket": "s3", "s3://host/bucket/dir": "s3", "s3:http://host:9000/bucket": "s3", "s3:httpd.example/bucket": "s3",
		"azure:container:/": "azure", "gs:bucket:/dir": "gs", "swift:container:/": "swift", "b2:my-bucket": "b2", "b2:my-bucket:dir": "b2",

		"": "!is empty", "ftp:host": "!put local: before", "rest:host/dir": "!want rest:", "rest:http://me:pass#word@host/": "!percent-encoded",
		"sftp:host": "!want sftp:", "sftp://host": "!want sftp:", "sftp:host:~/dir": "!do not expand ~", "sftp:-oProxyCommand=x:dir": "!dash",
		"s3:host": "!want s3:", "s3:https://host/": "!want s3:", "azure:container": "!want azure:", "gs:bucket": "!want gs:",
		"swift:container:dir": "!want swift:", "b2:short": "!want b2:",
	} {
		s := &setup{known: settings{}}
		_, err := s.parse(repo)
		if cause, bad := strings.CutPrefix(want, "!"); bad != (err != nil) || bad && !strings.Contains(err.Error(), cause) || !bad && s.scheme != want {
			t.Errorf("%q: got scheme %q and error %v, want %s", repo, s.scheme, err, want)
		}
	}
}

func TestExtendedOptions(t *testing.T) {
	for _, test := range []struct{ repo, key, value, cause string }{
		{"dir", "local.connections", "3", ""},
		{"dir", " Local.Connections ", " 0x3 ", ""},
		{"dir", "s3.nonsense", "1", ""},
		{"dir", "local.nonsense", "1", "option local.nonsense is not known; local has connections"},
		{"dir", "local.connections", "0", "above 0"},
		{"rclone:r:", "rclone.timeout", "5", "want a duration"},
		{"s3:host/bucket", "s3.enable-restore", "yes", "want true or false"},
	} {
		s := &setup{known: settings{}, options: Options{Extended: map[string]string{test.key: test.value}}}
		if _, err := s.parse(test.repo); (err == nil) != (test.cause == "") || err != nil && !strings.Contains(err.Error(), test.cause) {
			t.Errorf("%s=%s: got %v, want %q", test.key, test.value, err, test.cause)
		}
		if test.cause == "" && strings.Contains(test.value, "3") && s.link.Connections != 3 {
			t.Errorf("%s=%s: the cap is %d", test.key, test.value, s.link.Connections)
		}
	}
}

func TestEveryOptionOfResticIsKnown(t *testing.T) {
	out, err := exec.Command(testrepo.Restic(t), "options").Output()
	testrepo.Must(t, err)
	places := map[string]string{"rest": "http://host", "s3": "host/bucket"}
	keys := regexp.MustCompile(`(?m)^  ((\w+)\.([\w-]+))`).FindAllStringSubmatch(string(out), -1)
	for _, key := range keys {
		s := &setup{known: settings{}}
		if _, err := s.parse(key[2] + ":" + cmp.Or(places[key[2]], "my-bucket:/dir")); err != nil || s.known[key[3]] == nil {
			t.Errorf("%s is not known (%v)", key[1], err)
		}
	}
	if len(keys) < 20 {
		t.Errorf("found only %d options in:\n%s", len(keys), out)
	}
}

func TestDisplay(t *testing.T) {
	for repo, want := range map[string]string{
		"/srv/me:x@repo":                        "/srv/me:x@repo",
		"sftp:me@host:/dir":                     "sftp:me@host:/dir",
		"sftp://me@host:22/dir":                 "sftp://me@host:22/dir",
		"rest:https://host:8000/":               "rest:https://host:8000/",
		"rest:https://me:word@host:8000/":       "rest:https://me:***@host:8000/",
		"rest:https://me:w/o#r@d@host/":         "rest:https://me:***@host/",
		"rest:me:word@host/":                    "rest:me:***@host/",
		"s3:https://id:word@host/bucket":        "s3:https://id:***@host/bucket",
		"rclone:remote:dir":                     "rclone:remote:dir",
		"rclone::b2,account=a,key=word:bucket":  "rclone::b2,***:bucket",
		"rclone::http,url='http://a:b@c',x=y:d": "rclone::http,***:d",
	} {
		if got := Display(repo); got != want {
			t.Errorf("%q: got %q, want %q", repo, got, want)
		}
	}
}

// FuzzLocation parses but never connects.
func FuzzLocation(f *testing.F) {
	for _, seed := range []string{
		"", "dir", `C:\x`, "rest:http://a:b@c/", "sftp://a@b:1//c", "sftp:a@b@c:d", "rclone::s3,a=b:c",
		"s3:https://a/bucket/c", "azure:a:/b", "gs:a:/", "swift:a:/b", "b2:bucket:a",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		const password = "Tr0ub4dor"
		for _, repo := range []string{text, "rest:https://me:" + password + text + "@host/"} {
			s := &setup{known: settings{}}
			open, err := s.parse(repo)
			if open == nil && err == nil {
				t.Errorf("%q: neither a way to connect nor an error", repo)
			}
			if shown := fmt.Sprint(Display(repo), err); repo != text && strings.Contains(shown, password) {
				t.Errorf("%q is shown as %q", repo, shown)
			}
			_ = Secrets(repo)
		}
	})
}
