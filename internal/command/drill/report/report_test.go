package report

import (
	"bytes"
	"encoding/json"
	"encoding/xml"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

const hostile = "a\"\\\n<]]>&\x1b[2J\xff\x00"

func failed() *Report {
	r := New(hostile)
	r.RecoverySeconds, r.Sample, r.Checked = 2, &Sample{Checked: 0.1, Covered: 0.99999}, []Kind{Damage, Stale}
	r.Snapshots = []Snapshot{{ID: "1", Host: hostile, Paths: []string{"a,b"}, Time: time.Now()}, {ID: "2", Host: hostile, Paths: []string{"a", "b"}, Time: time.Now()}}
	r.Add(Slow, "too slow")
	r.Add(Damage, hostile).Files = []File{{Snapshot: "1", Path: hostile + "\ndrill passed"}}
	r.Conclude()
	return r
}

func rendered(t *testing.T, render func() ([]byte, error)) []byte {
	t.Helper()
	data, err := render()
	testrepo.Must(t, err)
	return data
}

func TestTextKeepsNamesAsText(t *testing.T) {
	text := string(failed().Text(false))
	if strings.Contains(text, "\ndrill passed") || strings.Contains(text, "\x1b") || !strings.Contains(text, "covered 99.9%") {
		t.Error(text)
	}
}

func TestTextTellsASnapshotFromTheFuture(t *testing.T) {
	r := New("")
	r.Snapshots = []Snapshot{{Time: r.Started.Add(-time.Hour)}, {Time: r.Started.Add(2 * time.Hour)}}
	if text := string(r.Text(false)); !strings.Contains(text, ", 1h old:") || !strings.Contains(text, ", dated 2h ahead:") {
		t.Error(text)
	}
}

func TestJSONHasTheGravestProblemFirst(t *testing.T) {
	var r Report
	testrepo.Must(t, json.Unmarshal(rendered(t, failed().JSON), &r))
	if r.Version != 1 || r.Passed || r.Problems[0].Kind != Damage {
		t.Errorf("%+v", r)
	}
}

func TestJUnitHasOnlyWhatWasChecked(t *testing.T) {
	var parsed struct {
		Suite junitSuite `xml:"testsuite"`
	}
	testrepo.Must(t, xml.Unmarshal(rendered(t, failed().JUnit), &parsed))
	if s := parsed.Suite; s.Tests != 3 || s.Failures != 2 || s.Cases[0].Failure.Type != Damage || s.Cases[1].Failure != nil {
		t.Errorf("%+v", s)
	}
}

func TestPromtoolAcceptsTheTextfile(t *testing.T) {
	if _, err := exec.LookPath("promtool"); err != nil && os.Getenv("CI") != "true" {
		t.Skip("promtool, of Debian's package prometheus, is not installed")
	}
	for _, r := range []*Report{failed(), New("empty")} {
		text := rendered(t, r.Prometheus)
		cmd := exec.Command("promtool", "check", "metrics")
		cmd.Stdin = bytes.NewReader(text)
		if output, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%v: %s\n%s", err, output, text)
		}
	}
}
