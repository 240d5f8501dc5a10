// Package page draws a benchmark's report as one HTML page, which has no script
// and loads nothing. All text passes through html/template.
package page

import (
	"bytes"
	_ "embed"
	"fmt"
	"html/template"
	"time"

	"github.com/restic-rush/restic-rush/internal/base/bytesize"
	"github.com/restic-rush/restic-rush/internal/base/plural"
	"github.com/restic-rush/restic-rush/internal/cli/ui"
	"github.com/restic-rush/restic-rush/internal/command/bench"
)

//go:embed page.html
var source string

type view struct {
	*bench.Report
	Verdict                               string
	Comparison                            []barChart
	Throughput, PackMap, Policies, Memory *chart // nil without data
}

// Render returns the page.
func Render(r *bench.Report) ([]byte, error) {
	t, err := template.New("page").Funcs(template.FuncMap{
		"text": ui.Escape, "size": bytesize.Format[int64], "count": plural.Of[int], "count64": plural.Of[int64],
		"when": func(t time.Time) string { return t.Format("2006-01-02 15:04 -0700") },
	}).Parse(source)
	if err != nil {
		return nil, err
	}
	v := view{Report: r, Verdict: verdict(r.Results[1].Ratios.Wall.Median), Comparison: comparison(r.Results), Throughput: throughput(r.Results)}
	if a := r.Access; a != nil {
		v.PackMap, v.Policies, v.Memory = packMap(a, r.Subject.Packs), policies(a.Policies), split(a)
	}
	var page bytes.Buffer
	err = t.Execute(&page, v)
	return page.Bytes(), err
}

func verdict(ratio float64) string {
	if ratio < 1 {
		return fmt.Sprintf("restic-rush took %.2f times as long as restic", 1/ratio)
	}
	return fmt.Sprintf("restic-rush was %.2f times as fast as restic", ratio)
}
