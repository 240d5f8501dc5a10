package report

import (
	"encoding/xml"
	"slices"
	"time"

	"github.com/restic-rush/restic-rush/internal/cli/ui"
)

const filesInJUnit = 1000

var caseNames = map[Kind]string{
	Damage:      "the repository is intact",
	Unreachable: "the repository can be reached",
	Error:       "the drill runs to its end",
	Mismatch:    "the restored files equal the snapshot",
	Command:     "the command succeeds",
	Stale:       "there is a recent snapshot",
	Small:       "the snapshots hold enough",
	Slow:        "the recovery time is met",
}

type junitSuite struct {
	Name      string      `xml:"name,attr"`
	Tests     int         `xml:"tests,attr"`
	Failures  int         `xml:"failures,attr"`
	Errors    int         `xml:"errors,attr"`
	Time      float64     `xml:"time,attr"`
	Timestamp string      `xml:"timestamp,attr"`
	Cases     []junitCase `xml:"testcase"`
	Output    string      `xml:"system-out"`
}

type junitCase struct {
	Name    string        `xml:"name,attr"`
	Class   string        `xml:"classname,attr"`
	Failure *junitFailure `xml:"failure"`
}

type junitFailure struct {
	Message string `xml:"message,attr"`
	Type    Kind   `xml:"type,attr"`
	Text    string `xml:",chardata"`
}

// JUnit has a test case for each kind of failure that was looked for or found.
func (r *Report) JUnit() ([]byte, error) {
	var output lines
	r.describe(&output)
	suite := junitSuite{
		Name: "restic-rush drill " + r.Name, Time: r.Seconds, Timestamp: r.Started.UTC().Format(time.RFC3339), Output: output.String(),
	}
	for _, kind := range kinds {
		c := junitCase{Name: caseNames[kind], Class: "drill." + r.Name}
		if problems := r.problems(kind); len(problems) > 0 {
			var text lines
			for _, p := range problems {
				p.describe(&text, filesInJUnit)
				p.quoteOutput(&text)
			}
			c.Failure = &junitFailure{ui.Escape(problems[0].Message), kind, text.String()}
			suite.Failures++
		} else if !slices.Contains(r.Checked, kind) {
			continue
		}
		suite.Cases = append(suite.Cases, c)
	}
	suite.Tests = len(suite.Cases)
	data, err := xml.MarshalIndent(struct {
		XMLName xml.Name   `xml:"testsuites"`
		Suite   junitSuite `xml:"testsuite"`
	}{Suite: suite}, "", "  ")
	return []byte(xml.Header + string(data) + "\n"), err
}
