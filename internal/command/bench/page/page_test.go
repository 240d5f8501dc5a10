package page

import (
	"math"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/net/html"

	"github.com/restic-rush/restic-rush/internal/command/bench"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
	"github.com/restic-rush/restic-rush/internal/testkit/testrepo"
)

// render parses the page of a report in which every outside text is name.
func render(t *testing.T, name string) (structure []string, text string) {
	t.Helper()
	runs := []bench.Run{{Usage: trial.Usage{Wall: 1}}}
	page, err := Render(&bench.Report{
		Subject: bench.Subject{Repository: name, Subfolder: name, Host: name, Paths: []string{name}},
		Results: []bench.Result{{Runs: runs}, {Runs: runs, Version: name, Ratios: &trial.Summary{Wall: trial.Spread{Median: 0.5}}}},
	})
	testrepo.Must(t, err)
	if found := regexp.MustCompile(`NaN|Inf|ZgotmplZ`).Find(page); found != nil {
		t.Errorf("the page holds %s", found)
	}
	document, err := html.Parse(strings.NewReader(string(page)))
	testrepo.Must(t, err)
	for node := range document.Descendants() {
		if node.Type == html.TextNode {
			text += node.Data
			continue
		}
		structure = append(structure, node.Data)
		for _, attribute := range node.Attr {
			structure = append(structure, attribute.Key+"="+attribute.Val)
		}
	}
	return structure, text
}

func TestHostileNamesStayText(t *testing.T) {
	harmless, text := render(t, "harmless")
	if !strings.Contains(text, "took 2.00 times as long as restic") {
		t.Errorf("a loss is not called one:\n%s", text)
	}
	for name, shown := range map[string]string{
		`</dd><script>alert(1)</script><!--`:  `</dd><script>alert(1)</script><!--`,
		`"'><img src=x onerror=alert(1)>&lt;`: `"'><img src=x onerror=alert(1)>&lt;`,
		"{{.}}\x1b[2J\xff\u202egpj.exe":       `{{.}}\x1b[2J\xff\u202egpj.exe`,
	} {
		structure, text := render(t, name)
		if !slices.Equal(structure, harmless) {
			t.Errorf("%q changes the page's structure", name)
		}
		if got := strings.Count(text, shown); got != 5 {
			t.Errorf("%q is shown %d times, want 5", name, got)
		}
	}
}

func TestTheAreaUnderTheThroughputIsWhatWasRestored(t *testing.T) {
	var samples []bench.Sample
	for i := range int64(100) {
		samples = append(samples, bench.Sample{Seconds: float64(i+1) / 20, Bytes: max(i-9, 0) * max(i-9, 0) << 20})
	}
	points, area := rates(samples, 0.3), 0.0
	for i, p := range points[1:] {
		area += p.y * (p.x - points[i].x)
		if p.x < 0.5 && p.y != 0 {
			t.Errorf("a rate of %g before the first byte", p.y)
		}
	}
	if math.Abs(area-90*90) > 1e-6 {
		t.Errorf("the area is %g MiB, want %d", area, 90*90)
	}
}
