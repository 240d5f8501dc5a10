//go:build unix

package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/restic-rush/restic-rush/internal/command/drill/report"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// exampleLine finds a command in a shell block, a unit file, a crontab or a CI job.
var exampleLine = regexp.MustCompile(`(?m)^(?: *|ExecStart=|(?:[\d*]+ ){5}| *- )(?:/usr/local/bin/)?(restic-rush .*)$`)

// drillExamples has the drills of the help and the docs as shell commands.
func drillExamples(t *testing.T) (examples []string) {
	t.Helper()
	texts := map[string]string{"the help": helpOf(t, "drill")}
	for _, name := range []string{"README.md", "docs/drill.md", "docs/wrappers.md"} {
		page, err := os.ReadFile("../../" + name)
		testrepo.Must(t, err)
		texts[name] = string(page)
	}
	for name, text := range texts {
		before := len(examples)
		// systemd and cron each escape the percent sign.
		text = strings.NewReplacer("\\\n", "", "%%", "%", `\%`, "%").Replace(text)
		for _, match := range exampleLine.FindAllStringSubmatch(text, -1) {
			if strings.Contains(match[1], " drill ") && !strings.Contains(match[1], "[flags]") {
				examples = append(examples, match[1])
			}
		}
		if len(examples) == before {
			t.Errorf("%s has no example of a drill", name)
		}
	}
	return examples
}

func TestTheExamplesOfDrillsCoverEveryHostAndFailOnABadDatabase(t *testing.T) {
	t.Parallel()
	if _, err := exec.LookPath("sqlite3"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("sqlite3 is not installed")
	}
	// The examples' absolute paths are moved below root.
	root := testrepo.Files{
		"etc/restic/password": testrepo.Password, "srv/app/readme": "r", "var/tmp/.keep": "", "var/lib/prometheus/node-exporter/.keep": "",
	}.Write(t, t.TempDir())
	repo, database := testrepo.New(t), root+"/srv/app/app.db"
	testrepo.Must(t, os.Symlink(repo.Dir, root+"/srv/backup"))
	testrepo.Must(t, exec.Command("sqlite3", database, "create table t(a); create index i on t(a); insert into t values('needle')").Run())
	repo.Run(t, "backup", root+"/srv/app", "--host", "web")
	repo.Run(t, "backup", root+"/srv/app", "--host", "db")

	run := func(example string) (r report.Report) {
		t.Helper()
		example = strings.NewReplacer("/srv/", root+"/srv/", "/etc/", root+"/etc/", "/var/", root+"/var/").Replace(example)
		cmd := exec.CommandContext(t.Context(), "sh", "-c", example)
		cmd.Dir = t.TempDir()
		cmd.Env = append(testrepo.Environ(), "RESTIC_REPOSITORY="+repo.Dir, "RESTIC_PASSWORD="+testrepo.Password,
			"RESTIC_CACHE_DIR="+cmd.Dir, "RESTIC_RUSH_REPORT_JSON=report.json")
		output, _ := cmd.CombinedOutput()
		data, err := os.ReadFile(filepath.Join(cmd.Dir, "report.json"))
		if err = errors.Join(err, json.Unmarshal(data, &r)); err != nil || r.ExitCode != cmd.ProcessState.ExitCode() {
			t.Fatalf("%s: %v\n%s", example, err, output)
		}
		return r
	}
	var withDatabase []string
	for _, example := range drillExamples(t) {
		if r := run(example); !r.Passed || len(r.Snapshots) != 2 {
			t.Errorf("%s\n%s", example, r.Text(false))
		}
		if strings.Contains(example, "sqlite3") {
			withDatabase = append(withDatabase, example)
		}
	}
	if len(withDatabase) < 2 {
		t.Fatalf("only these check a database: %q", withDatabase)
	}

	sound, err := os.ReadFile(database)
	testrepo.Must(t, err)
	for fault, content := range map[string][]byte{"missing": nil, "corrupt": bytes.Replace(sound, []byte("needle"), []byte("noodle"), 1)} {
		testrepo.Must(t, os.RemoveAll(database))
		if content != nil {
			testrepo.Must(t, os.WriteFile(database, content, 0o600))
		}
		repo.Run(t, "backup", root+"/srv/app", "--host", "web")
		for _, example := range withDatabase {
			if r := run(example); r.ExitCode != 23 {
				t.Errorf("with a %s database, %s\n%s", fault, example, r.Text(false))
			}
		}
	}
}
