package bench

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/command/bench/trial"
	"github.com/restic-rush/restic-rush/internal/source/session"
)

const reportVersion = 1

// Report is the outcome of a comparison in which all outputs were equal. Its JSON form is a stored format.
type Report struct {
	Version       int     `json:"version"`
	Subject       Subject `json:"subject"`
	Machine       Machine `json:"machine"`
	Pairs         int     `json:"pairs"`
	Cache         Cache   `json:"cache"`
	TotalDownload int64   `json:"total_download_bytes"`
	// FetchOnly is how long restic-rush took to fetch and check the data without writing it.
	FetchOnly float64  `json:"fetch_only_seconds"`
	Results   []Result `json:"results"` // restic-rush first
	Limit     Limit    `json:"limit"`
	Access    *Access  `json:"access,omitempty"`
}

// Subject is what was restored.
type Subject struct {
	Repository string    `json:"repository"` // without credentials
	Snapshot   string    `json:"snapshot"`
	Subfolder  string    `json:"subfolder,omitempty"`
	Time       time.Time `json:"time"`
	Host       string    `json:"hostname"`
	Paths      []string  `json:"paths"`
	Entries    int64     `json:"entries"`
	Bytes      int64     `json:"bytes"`
	Packs      int       `json:"packs"`
	Download   int64     `json:"download_bytes"` // of one restore
}

// Machine is where the programs ran.
type Machine struct {
	Platform string `json:"platform"`
	Cores    int    `json:"cores"`
}

// Result is how one program did.
type Result struct {
	Name    string        `json:"name"`
	Version string        `json:"program_version"`
	Summary trial.Summary `json:"summary"`
	// Ratios are this program's figures over restic-rush's, round by round.
	Ratios *trial.Summary `json:"ratios,omitempty"`
	Runs   []Run          `json:"runs"`
}

// Run is one timed restore.
type Run struct {
	trial.Usage
	Progress []Sample       `json:"progress"`        // empty for a restic before 0.16
	Stats    *session.Stats `json:"stats,omitempty"` // of restic-rush
}

// Sample is how many bytes were restored by some time.
type Sample struct {
	Seconds float64 `json:"seconds"`
	Bytes   int64   `json:"bytes"`
}

// Typical returns the run with the median wall time.
func (r Result) Typical() Run {
	return slices.SortedFunc(slices.Values(r.Runs), func(a, b Run) int { return cmp.Compare(a.Wall, b.Wall) })[(len(r.Runs)-1)/2]
}

func (r Result) usages() []trial.Usage {
	usages := make([]trial.Usage, len(r.Runs))
	for i, run := range r.Runs {
		usages[i] = run.Usage
	}
	return usages
}

func (r *Report) conclude(contenders []*contender) {
	for i, c := range contenders {
		c.Summary = trial.Summarise(c.usages())
		if i > 0 {
			c.Ratios = new(trial.Ratios(c.usages(), contenders[0].usages()))
		}
		r.Results = append(r.Results, c.Result)
	}
	r.Limit = findLimit(r.Results[0].Typical(), r.FetchOnly, r.Subject)
}

// Table has a row of headings, and then each program's medians with their ranges.
func (r *Report) Table() [][]string {
	rows := [][]string{{"program", "wall time, s", "CPU time, s", "peak memory, MiB", "wall ratio", "CPU ratio"}}
	for _, result := range r.Results {
		s := result.Summary
		row := []string{result.Name, s.Wall.Format("%.2f", 1), s.CPU.Format("%.2f", 1), s.Memory.Format("%.0f", 1<<20), "-", "-"}
		if ratios := result.Ratios; ratios != nil {
			row[4], row[5] = ratios.Wall.Format("%.2f", 1), ratios.CPU.Format("%.2f", 1)
		}
		rows = append(rows, row)
	}
	return rows
}

// Method says what the table's figures are.
func (r *Report) Method() string {
	rounds := fmt.Sprintf("Medians (and ranges) of %d rounds", r.Pairs)
	if r.Pairs == 1 {
		rounds = "One round"
	}
	method := fmt.Sprintf("%s with %s caches. A ratio is restic's figure over restic-rush's. All outputs were equal in content and metadata.", rounds, r.Cache)
	if stats := r.Results[0].Typical().Stats; stats != nil && len(stats.Mirrors) > 0 {
		method += fmt.Sprintf(" restic-rush took %s of %s from mirrors, which restic cannot use.", bytesize.Format(stats.MirrorBytes), bytesize.Format(stats.BytesNeeded))
	}
	return method
}

// WriteText writes the report for people to read. It holds no text from the repository.
func (r *Report) WriteText(w io.Writer) error {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, row := range r.Table() {
		_, _ = fmt.Fprintln(table, strings.Join(row, "\t")) // a Builder does not fail
	}
	_ = table.Flush()
	_, err := fmt.Fprintf(w, "%s\n%s\n\n%s\n%s\n%s\n", &text, r.Method(), r.Limit.Headline(), r.Limit.Evidence, r.Limit.Advice)
	return err
}
