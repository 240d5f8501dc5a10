package report

import (
	"fmt"
	"strconv"
	"strings"
)

const metricPrefix = "restic_rush_drill_"

var labelEscaper = strings.NewReplacer(`\`, `\\`, `"`, `\"`, "\n", `\n`)

func label(name, value string) string {
	return name + `="` + labelEscaper.Replace(strings.ToValidUTF8(value, "\uFFFD")) + `"`
}

type series struct {
	labels string // besides the drill's name, each with a comma before it
	value  float64
}

// Prometheus is a file for node_exporter's textfile collector.
func (r *Report) Prometheus() ([]byte, error) {
	var text strings.Builder
	gauges := func(name, help string, all ...series) {
		if len(all) > 0 {
			fmt.Fprintf(&text, "# HELP %[1]s%[2]s %[3]s\n# TYPE %[1]s%[2]s gauge\n", metricPrefix, name, help)
		}
		for _, s := range all {
			fmt.Fprintf(&text, "%s%s{%s%s} %s\n", metricPrefix, name, label("name", r.Name), s.labels, strconv.FormatFloat(s.value, 'f', -1, 64))
		}
	}
	gauge := func(name, help string, value float64) { gauges(name, help, series{value: value}) }

	success := 0.0
	if r.Passed {
		success = 1
	}
	var problems []series
	for _, kind := range kinds {
		problems = append(problems, series{"," + label("kind", string(kind)), float64(len(r.problems(kind)))})
	}
	gauge("success", "Whether the drill passed.", success)
	gauge("exit_code", "The exit code of the drill.", float64(r.ExitCode))
	gauges("problems", "Problems found, by kind.", problems...)
	gauge("start_timestamp_seconds", "When the drill started.", float64(r.Started.Unix()))
	gauge("duration_seconds", "How long the whole drill took.", r.Seconds)
	gauge("download_bytes", "Bytes fetched from the repository, metadata included.", float64(r.DownloadBytes))
	gauges("checked_bytes", "Stored bytes of the chunks that were checked, by source.",
		series{`,source="repository"`, float64(r.RepositoryBytes)}, series{`,source="stage"`, float64(r.StageBytes)})
	if r.RecoverySeconds > 0 {
		gauge("recovery_seconds", "Time until all data was there, projected if the drill took a sample.", r.RecoverySeconds)
	}
	if r.Sample != nil {
		gauge("covered_ratio", "Share of the data that this rotation of samples has checked.", r.Sample.Covered)
	}
	gauges("snapshot_timestamp_seconds", "When the snapshot was taken.", r.bySnapshot(func(s Snapshot) float64 { return float64(s.Time.Unix()) })...)
	gauges("snapshot_files", "Files selected in the snapshot.", r.bySnapshot(func(s Snapshot) float64 { return float64(s.Files) })...)
	gauges("snapshot_bytes", "Size of the files selected in the snapshot.", r.bySnapshot(func(s Snapshot) float64 { return float64(s.Bytes) })...)
	return []byte(text.String()), nil
}

// bySnapshot labels by what stays the same from night to night.
func (r *Report) bySnapshot(value func(Snapshot) float64) (all []series) {
	taken := map[string]bool{}
	for _, s := range r.Snapshots {
		labels := "," + label("host", s.Host) + "," + label("paths", strings.Join(s.Paths, ",")) + "," + label("tags", strings.Join(s.Tags, ","))
		if taken[labels] { // through a comma in a path
			labels += "," + label("snapshot", s.ID)
		}
		taken[labels] = true
		all = append(all, series{labels, value(s)})
	}
	return all
}
